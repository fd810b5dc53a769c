//! Opening an environment without harm to its programs, or to a file that is not one.

use std::io::ErrorKind::{OutOfMemory, PermissionDenied, ReadOnlyFilesystem, WouldBlock};
use std::time::{Duration, Instant};
use std::{io, thread};

use aelmdb::{Environment, EnvironmentFlags, Error};
use anyhow::{Context, Result, anyhow, bail, ensure};

use super::format::Format;
use super::{Location, Presence, lock_file};
use crate::interrupt;

/// The engine raises this to the size of the data.
const LEAST_MAP: usize = 1;
/// How long the lock file may take to name a commit that the data file shows.
const FLUSH_TIME: Duration = Duration::from_secs(1);

const UNLOCKED: EnvironmentFlags = EnvironmentFlags::READ_ONLY
    .union(EnvironmentFlags::NO_LOCK)
    .union(EnvironmentFlags::UNTRUSTED);

impl Location {
    /// Opens an environment that exists, and gives it a lock file if it has none. A reader that
    /// can't have one goes without.
    pub fn open(&self, flags: EnvironmentFlags, max_dbs: u32) -> Result<Environment> {
        self.opening(|| {
            let is_writer = !flags.contains(EnvironmentFlags::READ_ONLY);
            let unlocked = || self.map(flags | UNLOCKED, max_dbs, None).map_err(explain);
            match lock_file::provide(&self.lock_file(), &self.data_file(), is_writer) {
                Err(error) if !is_writer && is_out_of_reach(error.kind()) => return unlocked(),
                provided => provided?,
            }
            match self.map(flags, max_dbs, None) {
                Err(error) if !is_writer && kind(error).is_some_and(is_out_of_reach) => unlocked(),
                joined => take_slot(joined.map_err(explain)?),
            }
        })
    }

    /// Opens any environment to read it, trusting no page and creating no file. Its writer may not
    /// see the reader, so ask `ensure_intact` afterwards, and try again if need be.
    pub fn open_to_look(&self, max_dbs: u32, presence: Presence) -> Result<Environment> {
        self.opening(|| {
            let unlocked = UNLOCKED | EnvironmentFlags::NO_TLS;
            let locked = unlocked - EnvironmentFlags::NO_LOCK;
            if lock_file::is_fit_to_join(&self.lock_file(), &self.data_file(), presence)
                && let Ok(env) = self.map(locked, max_dbs, Some(LEAST_MAP))
                && let env = take_slot(env)?
                && (presence != Presence::Guest || env.step_aside().is_ok())
                && sees_last_commit(&env) == Ok(true)
            {
                return Ok(env);
            }
            self.map(unlocked, max_dbs, Some(LEAST_MAP))
                .map_err(explain)
        })
    }

    /// Opens it to watch for commits. This leaves the lock file alone.
    pub fn open_unlocked(&self) -> Result<Environment> {
        self.opening(|| self.map(UNLOCKED, 0, Some(LEAST_MAP)).map_err(explain))
    }

    /// Whether no transaction can start from the meta pages of a file that looks like ours.
    pub fn meta_fault(&self) -> Option<Error> {
        let env = self.map(UNLOCKED, 0, Some(LEAST_MAP));
        let fault = env.and_then(|env| env.with_ro_txn(|txn| txn.ensure_intact()));
        fault.err().filter(|error| {
            matches!(
                error,
                Error::Invalid | Error::Corrupted | Error::VersionMismatch
            )
        })
    }

    fn opening(&self, open: impl FnOnce() -> Result<Environment>) -> Result<Environment> {
        ensure!(
            self.exists(),
            "no store at {self}; check the path, or create one with `aelmdb import {self} FILE`"
        );
        self.recognise()
            .and_then(|()| self.ensure_one_lock_file())
            .and_then(|()| open())
            .with_context(|| format!("cannot open {}", self.data_file().display()))
    }

    /// `None` takes the map size that the file records, if there is address space for that.
    fn map(
        &self,
        mut flags: EnvironmentFlags,
        max_dbs: u32,
        size: Option<usize>,
    ) -> aelmdb::Result<Environment> {
        flags.set(EnvironmentFlags::NO_SUB_DIR, self.is_file());
        let mut builder = Environment::new();
        builder.set_flags(flags).set_max_dbs(max_dbs);
        if let Some(size) = size {
            builder.set_map_size(size);
        }
        match builder.open(self.path()) {
            Err(error) if size.is_none() && kind(error) == Some(OutOfMemory) => {
                self.map(flags, max_dbs, Some(LEAST_MAP))
            }
            opened => opened.map(interrupt::cover),
        }
    }

    /// LMDB would initialise an empty file, and leave a lock file beside a foreign one.
    fn recognise(&self) -> Result<()> {
        match Format::of(&self.data_file())? {
            Format::Ours => Ok(()),
            Format::DamagedFirstPage => bail!("its first page is damaged; restore it from a copy"),
            Format::Foreign(foreign) => bail!("{foreign}"),
            Format::Empty => bail!("the file is empty; restore it, or remove it to start afresh"),
            Format::Unknown => bail!(
                "it is not an LMDB file; to read events from it, use `aelmdb import STORE {self}`"
            ),
        }
    }
}

fn take_slot(env: Environment) -> Result<Environment> {
    // A reader that was killed would keep its pages from being reused.
    env.clear_stale_readers()?;
    // A process's first read takes a lock that is named by its id.
    ensure!(
        env.begin_ro_txn().err().and_then(kind) != Some(WouldBlock),
        "a process with our id, {}, reads it from another container; \
         let the two share a PID namespace",
        std::process::id()
    );
    Ok(env)
}

/// Readers get the commit that the lock file names, and a writer without a lock names none there.
fn sees_last_commit(env: &Environment) -> aelmdb::Result<bool> {
    let (last, start) = (env.info()?.last_txnid(), Instant::now());
    while env.following_growth(|| env.begin_ro_txn())?.commit_id() < last {
        if start.elapsed() >= FLUSH_TIME {
            return Ok(false);
        }
        thread::sleep(Duration::from_micros(200) + start.elapsed() / 8);
    }
    Ok(true)
}

fn kind(error: Error) -> Option<io::ErrorKind> {
    match error {
        Error::Other(code) => Some(io::Error::from_raw_os_error(code).kind()),
        _ => None,
    }
}

fn is_out_of_reach(error: io::ErrorKind) -> bool {
    use io::ErrorKind::{QuotaExceeded, StorageFull};
    matches!(
        error,
        PermissionDenied | ReadOnlyFilesystem | StorageFull | QuotaExceeded
    )
}

fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::Invalid => anyhow!("the file is truncated or damaged; restore it from a copy"),
        Error::VersionMismatch => anyhow!(
            "it is damaged or has a format that this release can't read, or a program with \
             another version of LMDB has it open"
        ),
        error if kind(error) == Some(PermissionDenied) => {
            anyhow!("{error}; a writer must be allowed to write both it and its lock file")
        }
        error => error.into(),
    }
}
