//! Creating a store, so that it appears whole or not at all.

use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags};
use aelmdb_negentropy::create_database;
use anyhow::{Context, Result};

use super::{IDS, Location, RECORDS, Store, Unfinished};
use crate::interrupt;

impl Store {
    /// Builds a store aside, lets `fill` write to it, and moves it into place.
    /// Returns nothing, having changed nothing, if another process was first.
    pub fn create<T>(
        location: &Location,
        fill: impl FnOnce(&Store) -> Result<T>,
    ) -> Result<Option<T>> {
        let build = || {
            let aside = Unfinished::begin(location)?;
            let env = Environment::new()
                .set_flags(EnvironmentFlags::NO_SYNC)
                .set_max_dbs(2)
                .open(aside.path())
                .map(interrupt::cover)?;
            let store = Store {
                records: create_database(&env, Some(RECORDS))?,
                ids: env.create_db(Some(IDS), DatabaseFlags::empty())?,
                env,
                location: location.clone(),
                is_writable: true,
            };
            let filled = fill(&store)?;
            store.env.sync(true)?;
            drop(store);
            anyhow::Ok(aside.finish()?.then_some(filled))
        };
        build().with_context(|| format!("cannot create a store at {location}"))
    }
}
