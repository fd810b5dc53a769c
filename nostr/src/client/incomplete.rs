//! Finds the records that lack their event, or hold a damaged one. The aggregates count them like
//! any others, so no reconciliation by time alone shows them.

use std::ops::RangeInclusive;

use aelmdb_events::{Result, Snapshot};
use aelmdb_negentropy::{Record, Storage};

use crate::signed::is_intact;

/// A time range of up to this many records is always read through.
const SMALL_RANGE: u64 = 50_000;

/// A larger range is read through only if one of this many records lacks its event. Otherwise
/// every sync of a large archive would read all of it.
const SAMPLE: u64 = 1024;

pub fn find(now: &Snapshot, times: &RangeInclusive<u64>) -> Result<Vec<Record>> {
    let storage = now.storage(times)?;
    let mut records = Vec::new();
    if storage.size()? <= SMALL_RANGE || sample_has_one(now, &storage)? {
        for event in now.events(times)? {
            let event = event?;
            if !is_intact(event.payload()) {
                records.push(event.record());
            }
        }
    }
    Ok(records)
}

fn sample_has_one(now: &Snapshot, storage: &impl Storage) -> Result<bool> {
    let size = storage.size()?;
    for rank in (0..SAMPLE).map(|n| n * size / SAMPLE) {
        let event = now.get(storage.select(rank)?.id())?;
        if event.is_some_and(|event| !is_intact(event.payload())) {
            return Ok(true);
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use aelmdb_events::{ALL_TIMES, Event};

    use super::*;
    use crate::samples::store_of_three;

    #[test]
    fn the_sample_reaches_the_end_of_its_range() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let store = store_of_three(dir.path())?;
        let has_one = || store.read(|now| sample_has_one(now, &now.storage(&ALL_TIMES)?));
        assert!(!has_one()?);
        store.add(&[Event::bare(Record::new(u64::MAX - 1, [0; 32])?)])?;
        assert!(has_one()?);
        Ok(())
    }
}
