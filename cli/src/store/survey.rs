//! All the databases of any LMDB or AELMDB environment, whether or not it is a store.

use aelmdb::{
    Database, DatabaseFlags, Environment, EnvironmentFlags, Error, RoTransaction, Transaction,
};
use aelmdb_negentropy::RecordDatabase;
use anyhow::Result;

use super::{Location, Snapshot, following_growth, open_databases};

/// The size of the value with which the unnamed database describes a named one.
const DESCRIPTION_LEN: usize = 8 + 5 * size_of::<usize>();

pub struct Survey {
    pub env: Environment,
    /// The named ones, after the unnamed one unless that only lists them.
    pub databases: Vec<(Option<String>, Database)>,
    store: Option<(RecordDatabase, Database)>,
}

impl Survey {
    pub fn open(location: &Location) -> Result<Self> {
        let mut max_dbs = 64;
        loop {
            let env = location.open(
                EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_TLS,
                max_dbs,
            )?;
            match following_growth(&env, || list_databases(&env)) {
                Err(Error::DbsFull) => max_dbs *= 8,
                databases => {
                    let (databases, store) = (databases?, open_databases(&env)?);
                    return Ok(Self {
                        env,
                        databases,
                        store,
                    });
                }
            }
        }
    }

    pub fn as_store<'txn>(&self, txn: &'txn RoTransaction) -> Option<Snapshot<'txn>> {
        self.store
            .map(|(records, ids)| Snapshot::new(txn, records, ids))
    }
}

fn list_databases(env: &Environment) -> aelmdb::Result<Vec<(Option<String>, Database)>> {
    let unnamed = env.open_db(None)?;
    let txn = env.begin_ro_txn()?;
    let excludes_names = DatabaseFlags::DUP_SORT | DatabaseFlags::INTEGER_KEY;
    if unnamed.schema(&txn)?.is_some() || txn.db_flags(unnamed)?.intersects(excludes_names) {
        return Ok(vec![(None, unnamed)]);
    }

    let mut databases = Vec::new();
    for item in unnamed.range(&txn, ..)? {
        let (key, value) = item?;
        let (Ok(name), DESCRIPTION_LEN) = (str::from_utf8(key), value.len()) else {
            continue;
        };
        match env.open_db(Some(name)) {
            Ok(db) => databases.push((Some(name.to_owned()), db)),
            // An ordinary record that happens to look like a description.
            Err(Error::Incompatible | Error::Invalid | Error::NotFound) => {}
            Err(error) => return Err(error),
        }
    }
    if databases.is_empty() || txn.stat(unnamed)?.entries() > databases.len() {
        databases.insert(0, (None, unnamed));
    }
    Ok(databases)
}
