//! Adds any number of events to a store, all or none, in bounded memory.
//!
//! Events are *staged* in scratch files, so the input is read only once. Sorted by id, they are
//! checked against each other and the store, which gives a *plan*. Only then is anything
//! written, each database in the order of its keys.

mod entry;
mod plan;
mod sort;
mod spool;
mod write;

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::event::Event;
use crate::store::{Access, Location, Snapshot, Store};
use entry::{BY_ID_LEN, Entry};
pub use plan::{Conflicts, Counts};
use plan::{LARGE_PAYLOADS_AT_ONCE, Plan};
use sort::Sorter;
use spool::Spool;

/// How many invalid lines `--skip-invalid` shows.
pub const FAULTS_SHOWN: usize = 10;

pub struct Importer {
    location: Location,
    store: Option<Store>,
    scratch_dir: PathBuf,
    payloads: Spool,
    entries: Sorter<BY_ID_LEN>,
    large_payloads_at_once: u64,
}

impl Importer {
    pub fn new(location: Location) -> Result<Self> {
        let store = location
            .exists()
            .then(|| Store::open(&location, Access::Write));
        let store = store.transpose()?;
        // Not the system's temporary directory, which is often in memory.
        let scratch_dir = location.nearest_directory();
        let trouble = || format!("cannot write in {}", scratch_dir.display());
        Ok(Self {
            payloads: Spool::new(&scratch_dir).with_context(trouble)?,
            entries: Sorter::new(&scratch_dir).with_context(trouble)?,
            large_payloads_at_once: LARGE_PAYLOADS_AT_ONCE,
            location,
            store,
            scratch_dir,
        })
    }

    pub fn stage(&mut self, line: u64, event: Event) -> Result<()> {
        self.payloads
            .append(event.payload)
            .and_then(|payload| {
                let record = event.record;
                self.entries.push(Entry { record, payload }.by_id(line))
            })
            .with_context(|| format!("cannot write in {}", self.scratch_dir.display()))
    }

    /// Writes what was staged, unless `judge` fails. It gets the lines that give a known id
    /// another timestamp, which are left out if it lets the import go on.
    pub fn commit(mut self, mut judge: impl FnMut(&Conflicts) -> Result<()>) -> Result<Counts> {
        self.payloads.flush()?;
        let entries = self.entries.finish()?;
        let mut plan_for = |store: Option<&Snapshot>| {
            let plan = Plan::new(
                &entries,
                store,
                self.large_payloads_at_once,
                &self.scratch_dir,
            )?;
            judge(&plan.conflicts).map(|()| plan)
        };

        let store = match self.store {
            Some(store) => store,
            None => {
                let plan = plan_for(None)?;
                if Store::create(&self.location, |new| plan.fill(new, &self.payloads))? {
                    return Ok(plan.counts);
                }
                // Another process has created the store meanwhile.
                Store::open(&self.location, Access::Write)?
            }
        };
        let plan = store.read(|now| plan_for(Some(now)))?;
        plan.apply(&store, &self.payloads)?;
        Ok(plan.counts)
    }
}

#[cfg(test)]
mod tests {
    use aelmdb_negentropy::Record;

    use super::*;

    #[test]
    fn large_payloads_beyond_the_allowance_follow() -> Result<()> {
        let dir = tempfile::tempdir()?;
        let location = Location::new(dir.path());
        let record = |n: u8| Record::new(n.into(), [n; 32]).unwrap();
        let payload = |n: u8| vec![n; 3000];
        Store::open(&location, Access::Create)?.add(&[Event::bare(record(9))])?;

        let mut importer = Importer::new(location.clone())?;
        importer.large_payloads_at_once = 10_000;
        for n in 0..10 {
            importer.stage(
                n.into(),
                Event {
                    record: record(n),
                    payload: &payload(n),
                },
            )?;
        }
        let counts = importer.commit(|_| Ok(()))?;
        assert_eq!((counts.added, counts.completed), (9, 1));

        Store::open(&location, Access::Read)?.read(|now| {
            for n in 0..10 {
                assert_eq!(now.get(&[n; 32])?.unwrap().payload, payload(n));
            }
            Ok(())
        })
    }
}
