//! Sets in AELMDB files.

use std::ops::RangeBounds;

use aelmdb::{Environment, EnvironmentFlags};
use aelmdb_negentropy::{AelmdbStorage, Record, RecordDatabase, create_database};
use tempfile::TempDir;

/// An environment in a temporary directory, with no database yet.
pub fn environment() -> (Environment, TempDir) {
    let dir = TempDir::new().unwrap();
    (open(dir.path()), dir)
}

/// Opens an environment with a small map, which writers must grow.
pub fn open(path: &std::path::Path) -> Environment {
    let flags = EnvironmentFlags::NO_SYNC | EnvironmentFlags::NO_TLS;
    let mut builder = Environment::new();
    builder
        .set_flags(flags)
        .set_max_dbs(8)
        .set_map_size(1 << 20)
        .open(path)
        .unwrap()
}

pub struct Replica {
    pub env: Environment,
    pub db: RecordDatabase,
    pub dir: TempDir,
}

impl Replica {
    pub fn new(records: &[Record]) -> Self {
        let (env, dir) = environment();
        env.set_map_size((1 << 20) + 256 * records.len().next_multiple_of(4096))
            .unwrap();
        let db = create_database(&env, None).unwrap();
        let replica = Self { env, db, dir };
        replica.change(records, &[]);
        replica
    }

    pub fn change(&self, insert: &[Record], delete: &[Record]) {
        change(&self.env, self.db, insert, delete);
    }

    /// Runs `read` on a slice of a fresh snapshot.
    pub fn read<T>(
        &self,
        slice: impl RangeBounds<u64>,
        read: impl FnOnce(&AelmdbStorage) -> T,
    ) -> T {
        let storage = |txn: &aelmdb::RoTransaction| {
            AelmdbStorage::slice(txn, self.db, slice).map(|storage| read(&storage))
        };
        self.env.with_ro_txn(storage).unwrap()
    }
}

/// Commits one transaction.
pub fn change(env: &Environment, db: RecordDatabase, insert: &[Record], delete: &[Record]) {
    env.with_rw_txn(|txn| {
        for record in insert {
            db.insert(txn, record.key(), [])?;
        }
        for record in delete {
            assert!(db.delete(txn, record.key())?);
        }
        Ok::<_, aelmdb::Error>(())
    })
    .unwrap();
}
