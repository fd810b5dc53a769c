//! Creating a store, so that it appears whole or not at all.

use std::fs;
use std::io::ErrorKind;

use aelmdb::{DatabaseFlags, Environment, EnvironmentFlags};
use aelmdb_negentropy::create_database;
use anyhow::{Context, Result};
use tempfile::TempPath;

use super::{IDS, Location, RECORDS, Store};

impl Store {
    /// Builds a store aside, lets `fill` write to it, and moves it into place.
    /// Returns false, having changed nothing, if another process was first.
    pub fn create(location: &Location, fill: impl FnOnce(&Store) -> Result<()>) -> Result<bool> {
        let trouble = || format!("cannot create a store at {location}");
        let aside = tempfile::Builder::new()
            .prefix(".aelmdb-unfinished-")
            .tempdir_in(location.nearest_directory())
            .with_context(trouble)?;
        let aside_location = Location::new(aside.path());
        let build = || {
            let env = Environment::new()
                .set_flags(EnvironmentFlags::NO_SYNC)
                .set_max_dbs(2)
                .open(aside.path())?;
            let store = Store {
                records: create_database(&env, Some(RECORDS))?,
                ids: env.create_db(Some(IDS), DatabaseFlags::empty())?,
                env,
                location: location.clone(),
                is_writable: true,
            };
            fill(&store)?;
            anyhow::Ok(store.env.sync(true)?)
        };
        build().with_context(trouble)?;

        fs::create_dir_all(location.path()).with_context(trouble)?;
        let built = TempPath::try_from_path(aside_location.data_file())?;
        match built.persist_noclobber(location.data_file()) {
            Ok(()) => {}
            Err(refused) if refused.error.kind() == ErrorKind::AlreadyExists => return Ok(false),
            Err(refused) => return Err(refused.error).with_context(trouble),
        }
        // Makes the new names durable. Not every system can open or sync a directory.
        for dir in fs::canonicalize(location.path())?.ancestors().take(2) {
            fs::File::open(dir).and_then(|dir| dir.sync_all()).ok();
        }
        Ok(true)
    }
}
