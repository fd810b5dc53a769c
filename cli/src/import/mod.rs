//! Adds any number of events to a store, all or none, in bounded memory.

mod chunk;
mod sources;

use anyhow::Result;

use crate::console;
use crate::event::Event;
use crate::interrupt;
use crate::store::{Access, Conflicts, Location, Staging, Store, Unfinished, Written};
pub use chunk::Verify;
pub use sources::Sources;

/// How many invalid lines `--skip-invalid` shows.
pub const FAULTS_SHOWN: usize = 10;

pub struct Importer {
    location: Location,
    store: Option<Store>,
    staging: Staging,
}

impl Importer {
    pub fn new(location: Location) -> Result<Self> {
        let store = location
            .exists()
            .then(|| Store::open(&location, Access::Write));
        let store = store.transpose()?;
        Unfinished::remove_abandoned(&location);
        Ok(Self {
            // Not in the system's temporary directory, which is often in memory.
            staging: Staging::new(&location.nearest_directory()),
            location,
            store,
        })
    }

    /// `origin` grows from event to event, and names this one in a conflict.
    pub fn stage(&mut self, origin: u64, event: Event) -> Result<()> {
        self.staging.push(origin, event)
    }

    /// Writes what was staged, unless `judge` fails. It gets the events that give a known id
    /// another timestamp, which are left out if it lets the import go on.
    pub fn commit(self, judge: impl Fn(&Conflicts) -> Result<()>) -> Result<Written> {
        let mut staged = self.staging.finish()?;
        // Until here a signal may just kill us, since there is nothing to clean up.
        interrupt::watch()?;
        let bar = console::record_bar("Writing", 0);
        let mut write = |store: &Store| staged.write(store, FAULTS_SHOWN, &bar, &judge);
        if let Some(store) = &self.store {
            return write(store);
        }
        match Store::create(&self.location, &mut write)? {
            Some(written) => Ok(written),
            // Another process has created the store meanwhile.
            None => write(&Store::open(&self.location, Access::Write)?),
        }
    }
}
