//! The environment that is mirrored, and changes to it.

use std::fs;
use std::path::{Path, PathBuf};

use aelmdb::{Environment, EnvironmentFlags, WriteFlags};
use anyhow::Result;
use tempfile::TempDir;

pub type Key = [u8; 16];
pub type Record = (Key, Vec<u8>);

/// The numbers of values that are replaced.
pub const CHANGES: [usize; 3] = [1, 100, 10_000];

/// It is open only during a call, since stock LMDB's tools may have another lock format.
pub struct Source {
    dir: TempDir,
    pub records: usize,
    pub kind: &'static str,
    rng: fastrand::Rng,
}

impl Source {
    pub fn new(records: usize) -> Result<Source> {
        let mut source = Source {
            dir: tempfile::tempdir()?,
            records,
            kind: "plain",
            rng: fastrand::Rng::with_seed(1),
        };
        // In one transaction the file gets no free pages. The map keeps that from spilling.
        let flags = EnvironmentFlags::WRITE_MAP | EnvironmentFlags::NO_SYNC;
        let mut builder = Environment::new();
        builder
            .set_flags(flags)
            .set_map_size((records * 256).next_multiple_of(1 << 20));
        let env = builder.open(source.path())?;
        let db = env.open_db(None)?;
        env.with_rw_txn(|txn| {
            (0..records)
                .try_for_each(|n| txn.put(db, &key(n), &source.value(), WriteFlags::empty()))
        })?;
        let used = (env.info()?.last_pgno() as u64 + 1) * u64::from(env.stat()?.page_size());
        drop(env);
        let file = fs::File::options().write(true).open(source.file())?;
        file.set_len(used)?;
        file.sync_all()?;
        Ok(source)
    }

    pub fn tracked_copy(&self) -> Result<Source> {
        let copy = Source {
            dir: tempfile::tempdir()?,
            records: self.records,
            kind: "tracked",
            rng: self.rng.clone(),
        };
        fs::copy(self.file(), copy.file())?;
        let env = open(copy.path())?;
        let db = env.open_db(None)?;
        env.with_rw_txn(|txn| db.track(txn))?;
        Ok(copy)
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }

    pub fn file(&self) -> PathBuf {
        self.path().join("data.mdb")
    }

    /// Gives `count` random records new values, in one durable commit.
    pub fn change(&mut self, count: usize) -> Result<Vec<Record>> {
        self.change_in(&open(self.path())?, count)
    }

    /// As [`change`](Self::change), while the caller keeps the environment open.
    pub fn change_in(&mut self, env: &Environment, count: usize) -> Result<Vec<Record>> {
        let chosen = self.rng.choose_multiple(0..self.records, count);
        let records: Vec<_> = chosen.into_iter().map(|n| (key(n), self.value())).collect();
        let db = env.open_db(None)?;
        env.with_rw_txn(|txn| {
            records
                .iter()
                .try_for_each(|(key, value)| txn.put(db, key, value, WriteFlags::empty()))
        })?;
        Ok(records)
    }

    fn value(&mut self) -> Vec<u8> {
        let mut value = vec![0; 100];
        self.rng.fill(&mut value);
        value
    }
}

pub fn open(path: &Path) -> aelmdb::Result<Environment> {
    Environment::new().open(path)
}

fn key(n: usize) -> Key {
    fastrand::Rng::with_seed(n as u64).u128(..).to_le_bytes()
}
