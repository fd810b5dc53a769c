//! The backend `aelmdb`.

use std::path::Path;
use std::time::Duration;

use aelmdb::{Environment, EnvironmentFlags, Transaction};
use aelmdb_negentropy::{AelmdbStorage, Record, RecordDatabase, create_database};
use anyhow::{Result, ensure};

use crate::task::{Found, Pair, Sink, Terms, reconcile};

/// A replica in an aggregate database.
#[derive(Debug)]
pub struct Store {
    /// Holds nothing else.
    pub env: Environment,
    /// The records.
    pub db: RecordDatabase,
}

impl Store {
    /// Opens the replica in a directory, or makes an empty one.
    pub fn open(dir: &Path) -> Result<Self> {
        Self::open_with(dir, EnvironmentFlags::empty())
    }

    /// As [`open`](Self::open), with more flags.
    pub fn open_with(dir: &Path, flags: EnvironmentFlags) -> Result<Self> {
        let env = super::environment::open(dir, flags)?;
        let db = create_database(&env, None)?;
        Ok(Self { env, db })
    }

    /// Deletes some records and then inserts some, in one transaction.
    pub fn update(&self, delete: &[Record], insert: &[Record], value: &[u8]) -> Result<()> {
        let mut txn = self.env.begin_rw_txn()?;
        for record in delete {
            ensure!(
                self.db.delete(&mut txn, record.key())?,
                "{record:?} is missing"
            );
        }
        for record in insert {
            ensure!(
                self.db.insert(&mut txn, record.key(), value)?,
                "{record:?} came twice"
            );
        }
        Ok(txn.commit()?)
    }
}

impl Pair for [Store; 2] {
    fn run(&self, terms: &Terms, sink: Sink<'_>) -> Result<(Duration, Found)> {
        let txns = [self[0].env.begin_ro_txn()?, self[1].env.begin_ro_txn()?];
        let side = |i: usize| AelmdbStorage::slice(&txns[i], self[i].db, terms.slice.clone());
        reconcile(|| Ok([side(0)?, side(1)?]), terms, sink, |side| side)
    }
}
