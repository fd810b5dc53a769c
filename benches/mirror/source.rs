//! The environment that is mirrored, and changes to it.

use std::fs;
use std::path::{Path, PathBuf};

use aelmdb::{Environment, EnvironmentFlags, WriteFlags};
use anyhow::Result;
use tempfile::TempDir;

use crate::application::{Application, Key, Record};

/// The numbers of values that are replaced.
pub const CHANGES: [usize; 3] = [1, 100, 10_000];

/// Beyond the first records, for the pages that commits leave behind.
const ROOM: usize = 1 << 30;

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
        let mut application = source.application(flags)?;
        application.commit((0..records).map(|n| (key(n), source.value())))?;
        drop(application);
        let env = open(source.path())?;
        let used = (env.info()?.last_pgno() as u64 + 1) * u64::from(env.stat()?.page_size());
        drop(env);
        let file = fs::File::options().write(true).open(source.file())?;
        file.set_len(used)?;
        file.sync_all()?;
        Ok(source)
    }

    pub fn copy(&self) -> Result<Source> {
        let copy = Source {
            dir: tempfile::tempdir()?,
            records: self.records,
            kind: self.kind,
            rng: self.rng.clone(),
        };
        fs::copy(self.file(), copy.file())?;
        fs::File::open(copy.file())?.sync_all()?;
        Ok(copy)
    }

    pub fn tracked_copy(&self) -> Result<Source> {
        let mut copy = self.copy()?;
        copy.kind = "tracked";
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
        if self.kind == "tracked" {
            return self.change_in(&open(self.path())?, count);
        }
        let records = self.new_values(count);
        let mut application = self.application(EnvironmentFlags::empty())?;
        application.commit(records.clone())?;
        Ok(records)
    }

    /// Starts the system's LMDB on a plain source.
    pub fn application(&self, flags: EnvironmentFlags) -> Result<Application> {
        let map_size = (self.records * 256 + ROOM).next_multiple_of(1 << 20);
        Application::start(self.path(), map_size, flags)
    }

    /// For `count` different records, chosen at random.
    pub fn new_values(&mut self, count: usize) -> Vec<Record> {
        let chosen = self.rng.choose_multiple(0..self.records, count);
        chosen.into_iter().map(|n| (key(n), self.value())).collect()
    }

    /// As [`change`](Self::change), but by our engine, in which the caller has it open.
    pub fn change_in(&mut self, env: &Environment, count: usize) -> Result<Vec<Record>> {
        let records = self.new_values(count);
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
