use std::ops::Deref;
use std::path::Path;

use aelmdb::{
    Database, DatabaseFlags, Environment, EnvironmentBuilder, EnvironmentFlags, Result,
    Transaction, WriteFlags,
};
use tempfile::TempDir;

pub const PLAIN: DatabaseFlags = DatabaseFlags::empty();
pub const PUT: WriteFlags = WriteFlags::empty();

pub type Owned = (Vec<u8>, Vec<u8>);

/// An environment in a directory of its own.
pub struct Scratch {
    pub env: Environment,
    pub dir: TempDir,
}

impl Scratch {
    pub fn new() -> Scratch {
        Scratch::with(EnvironmentFlags::empty(), 1 << 28)
    }

    pub fn with(flags: EnvironmentFlags, map_size: usize) -> Scratch {
        let dir = tempfile::tempdir().unwrap();
        let env = open(dir.path(), flags, map_size).unwrap();
        Scratch { env, dir }
    }

    /// One with no address space reserved, whose map must move in order to grow.
    pub fn cramped(flags: EnvironmentFlags, map_size: usize) -> Scratch {
        let dir = tempfile::tempdir().unwrap();
        let env = options(flags, map_size)
            .set_reserve(0)
            .open(dir.path())
            .unwrap();
        Scratch { env, dir }
    }

    /// The database "db", holding these records.
    pub fn filled(&self, flags: DatabaseFlags, records: &[(&str, &str)]) -> Database {
        let db = self.create_db(Some("db"), flags).unwrap();
        self.with_rw_txn(|txn| records.iter().try_for_each(|(k, v)| txn.put(db, k, v, PUT)))
            .unwrap();
        db
    }
}

impl Deref for Scratch {
    type Target = Environment;

    fn deref(&self) -> &Environment {
        &self.env
    }
}

pub fn options(flags: EnvironmentFlags, map_size: usize) -> EnvironmentBuilder {
    *Environment::new()
        .set_flags(flags | EnvironmentFlags::NO_SYNC)
        .set_max_dbs(4)
        .set_map_size(map_size)
}

pub fn open(path: &Path, flags: EnvironmentFlags, map_size: usize) -> Result<Environment> {
    options(flags, map_size).open(path)
}

pub fn owned((key, value): (&[u8], &[u8])) -> Owned {
    (key.to_vec(), value.to_vec())
}

/// The records as `key=value key=value`.
pub fn text<'a>(records: impl IntoIterator<Item = Result<(&'a [u8], &'a [u8])>>) -> String {
    let show =
        |(key, value): (&[u8], &[u8])| format!("{}={}", key.escape_ascii(), value.escape_ascii());
    let shown: Vec<_> = records
        .into_iter()
        .map(|record| show(record.unwrap()))
        .collect();
    shown.join(" ")
}

pub fn contents(txn: &impl Transaction, db: Database) -> String {
    text(db.range(txn, ..).unwrap())
}

/// The seeds of a random test: `quick` of them, unless `AELMDB_SEEDS` gives a count or `FIRST..END`.
pub fn seeds(quick: u64) -> std::ops::Range<u64> {
    let Ok(given) = std::env::var("AELMDB_SEEDS") else {
        return 0..quick;
    };
    let (first, end) = given.split_once("..").unwrap_or(("0", &given));
    first.parse().unwrap()..end.parse().unwrap()
}

pub fn on_three_threads(work: impl Fn(u8) -> Result<()> + Copy + Send) -> Result<()> {
    std::thread::scope(|threads| {
        let workers = [0, 1, 2].map(|thread| threads.spawn(move || work(thread)));
        workers
            .into_iter()
            .try_for_each(|worker| worker.join().unwrap())
    })
}
