//! The Negentropy options that suit a store's ids.

use std::ops::RangeInclusive;

use aelmdb_negentropy::{Options, Record, Storage};

use crate::error::Result;
use crate::store::Store;

/// The sample is this many runs of neighbours, spread from the oldest records to the newest.
const RUNS: u64 = 8;
const RUN_LEN: u64 = 16;

/// Lean messages need ids that are hashes, but a store takes any.
pub(super) fn options_for(store: &Store, times: &RangeInclusive<u64>) -> Result<Options> {
    let sample = store.read(|now| sample(&now.storage(times)?))?;
    let options = Options::default().split_at_pages(true);
    Ok(options.lean(!sums_collide(&sample)))
}

fn sample(storage: &impl Storage) -> Result<Vec<Record>> {
    let (size, mut records) = (storage.size()?, Vec::new());
    if size <= RUNS * RUN_LEN {
        storage.enumerate(0..size, &mut records)?;
    } else {
        for run in 0..RUNS {
            let start = (size - RUN_LEN) * run / (RUNS - 1);
            storage.enumerate(start..start + RUN_LEN, &mut records)?;
        }
    }
    Ok(records)
}

/// Whether two pairs of ids have the same sum in their lowest 64 bits. Among hashes that is all
/// but impossible. Among counters and their multiples it is common, and misleads a lean side.
fn sums_collide(records: &[Record]) -> bool {
    let lowest_bits = |record: &Record| u64::from_le_bytes(std::array::from_fn(|i| record.id()[i]));
    let ids: Vec<u64> = records.iter().map(lowest_bits).collect();
    let mut sums = Vec::new();
    for (at, id) in ids.iter().enumerate() {
        sums.extend(ids[at..].iter().map(|other| id.wrapping_add(*other)));
    }
    sums.sort_unstable();
    sums.windows(2).any(|pair| pair[0] == pair[1])
}
