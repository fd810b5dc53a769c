//! Opening an environment without harm to its programs, or to a file that is not one.

use std::io::ErrorKind::{OutOfMemory, PermissionDenied, ReadOnlyFilesystem, WouldBlock};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{io, thread};

use aelmdb::{Environment, EnvironmentFlags, Error as EngineError, Stop};

use super::format::Format;
use super::location::Location;
use super::lock_file::{self, Presence};
use super::unfinished::Unfinished;
use crate::error::Context;
use crate::{Error, Result};

/// How many named databases an environment may have. Each costs a few bytes in every transaction.
pub const MAX_OPEN_DATABASES: u32 = 32_000;
/// Room for that many takes megabytes, so an attached end makes do with these while it can.
const FEW_OPEN_DATABASES: u32 = 512;

/// The room to open with, for an end that knows how many databases there are. Half of it is for
/// a run that starts again.
pub fn room_for(databases: usize) -> u32 {
    if databases < FEW_OPEN_DATABASES as usize / 2 {
        FEW_OPEN_DATABASES
    } else {
        MAX_OPEN_DATABASES
    }
}
/// The engine raises this to the size of the data.
const LEAST_MAP: usize = 1;
/// How long the lock file may take to name a commit that the data file shows.
const FLUSH_TIME: Duration = Duration::from_secs(1);

const UNLOCKED: EnvironmentFlags = EnvironmentFlags::READ_ONLY
    .union(EnvironmentFlags::NO_LOCK)
    .union(EnvironmentFlags::UNTRUSTED);

impl Location {
    /// Opens an environment that exists, and lets `stop` [watch](Stop::watch) it.
    ///
    /// A file of another kind is refused by name. A missing lock file is made with the data file's
    /// owner and permissions, and a reader that can't have one goes without. A writer removes what
    /// a killed [`create`](Self::create) has left nearby. Keys may be as long as its pages allow.
    pub fn open(&self, flags: EnvironmentFlags, max_dbs: u32, stop: &Stop) -> Result<Environment> {
        self.opening(|| {
            if lock_file::is_used_by_another_lmdb(&self.lock_file()) {
                return Err(Error::CannotOpen(
                    "this process has it open through another copy of LMDB; close that first"
                        .into(),
                ));
            }
            let is_writer = !flags.contains(EnvironmentFlags::READ_ONLY);
            if is_writer {
                Unfinished::remove_abandoned(self);
            }
            let map = |flags| self.map(flags, max_dbs, None, stop);
            let unlocked = || map(flags | UNLOCKED).map_err(explain);
            match lock_file::provide(&self.lock_file(), &self.data_file(), is_writer) {
                Err(error) if !is_writer && is_out_of_reach(error.kind()) => return unlocked(),
                provided => provided?,
            }
            match map(flags) {
                Err(error) if !is_writer && kind(error).is_some_and(is_out_of_reach) => unlocked(),
                joined => take_slot(joined.map_err(explain)?),
            }
        })
    }

    /// Opens any environment to write it, trusting no page.
    pub(crate) fn open_to_write(&self, max_dbs: u32, stop: &Stop) -> Result<Environment> {
        let flags = EnvironmentFlags::NO_TLS | EnvironmentFlags::UNTRUSTED;
        self.open(flags, max_dbs, stop)
    }

    /// Opens any environment to read it, trusting no page and creating no file. Its writer may not
    /// see the reader, so ask `ensure_intact` afterwards, and try again if need be.
    pub(crate) fn open_to_read(
        &self,
        max_dbs: u32,
        presence: Presence,
        stop: &Stop,
    ) -> Result<Environment> {
        self.opening(|| {
            let map = |flags| self.map(flags, max_dbs, Some(LEAST_MAP), stop);
            let unlocked = UNLOCKED | EnvironmentFlags::NO_TLS;
            let is_fit = lock_file::is_fit_to_join(&self.lock_file(), &self.data_file(), presence);
            // How firmly it is held is for the first opening in this process to say.
            let is_guest = presence == Presence::Guest && is_fit.is_some();
            if is_fit != Some(false)
                && let Ok(env) = map(unlocked - EnvironmentFlags::NO_LOCK)
                && let env = take_slot(env)?
                && (!is_guest || env.step_aside().is_ok())
                && sees_last_commit(&env) == Ok(true)
            {
                return Ok(env);
            }
            map(unlocked).map_err(explain)
        })
    }

    /// Opens it to read, and leaves the lock file alone.
    pub(crate) fn open_unlocked(&self, max_dbs: u32, stop: &Stop) -> Result<Environment> {
        self.opening(|| {
            self.map(
                UNLOCKED | EnvironmentFlags::NO_TLS,
                max_dbs,
                Some(LEAST_MAP),
                stop,
            )
            .map_err(explain)
        })
    }

    /// Whether any process has its lock file open.
    pub(crate) fn is_lock_in_use(&self) -> bool {
        lock_file::is_in_use(&self.lock_file())
    }

    /// Whether no transaction can start from the meta pages of a file that looks like ours.
    pub(crate) fn meta_fault(&self, stop: &Stop) -> Option<EngineError> {
        use EngineError::{Corrupted, Invalid, VersionMismatch};
        let env = self.map(UNLOCKED, 0, Some(LEAST_MAP), stop);
        let fault = env.and_then(|env| env.with_ro_txn(|txn| txn.ensure_intact()));
        let fault = fault.err();
        fault.filter(|error| matches!(error, Invalid | Corrupted | VersionMismatch))
    }

    fn opening(&self, open: impl FnOnce() -> Result<Environment>) -> Result<Environment> {
        self.ensure_exists()?;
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
        stop: &Stop,
    ) -> aelmdb::Result<Environment> {
        flags.set(EnvironmentFlags::NO_SUB_DIR, self.is_file());
        let mut builder = Environment::new();
        builder
            .set_flags(flags)
            .set_max_dbs(max_dbs)
            .allow_long_keys();
        if let Some(size) = size {
            builder.set_map_size(size);
        }
        match builder.open(self.path()) {
            Err(error) if size.is_none() && kind(error) == Some(OutOfMemory) => {
                self.map(flags, max_dbs, Some(LEAST_MAP), stop)
            }
            opened => opened.inspect(|env| stop.watch(env)),
        }
    }

    /// LMDB would initialise an empty file, and leave a lock file beside a foreign one.
    fn recognise(&self) -> Result<()> {
        Err(Error::CannotOpen(match Format::of(&self.data_file())? {
            Format::Ours => return Ok(()),
            Format::DamagedFirstPage => "its first page is damaged; restore it from a copy".into(),
            Format::Foreign(foreign) => foreign.to_string(),
            Format::Empty => "the file is empty; restore it, or remove it to start afresh".into(),
            Format::Unknown => format!(
                "it is not an LMDB file; to read events from it, use `aelmdb import STORE {self}`"
            ),
        }))
    }
}

/// A page size that LMDB does not make is passed over.
pub fn empty_environment(dir: &Path, page_size: Option<u64>, stop: &Stop) -> Result<Environment> {
    let mut builder = Environment::new();
    builder
        .set_flags(EnvironmentFlags::NO_TLS)
        .set_max_dbs(MAX_OPEN_DATABASES)
        .allow_long_keys();
    if let Some(size @ (8192 | 16384 | 32768)) = page_size {
        builder.set_page_size(size as u32);
    }
    Ok(builder.open(dir).inspect(|env| stop.watch(env))?)
}

fn take_slot(env: Environment) -> Result<Environment> {
    // A reader that was killed would keep its pages from being reused.
    env.clear_stale_readers()?;
    // A process's first read takes a lock that is named by its id.
    if env.begin_ro_txn().err().and_then(kind) == Some(WouldBlock) {
        return Err(Error::CannotOpen(format!(
            "a process with our id, {}, reads it from another container; \
             let the two share a PID namespace",
            std::process::id()
        )));
    }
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

fn kind(error: EngineError) -> Option<io::ErrorKind> {
    match error {
        EngineError::Other(code) => Some(io::Error::from_raw_os_error(code).kind()),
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

fn explain(error: EngineError) -> Error {
    Error::CannotOpen(match error {
        EngineError::Invalid => "the file is truncated or damaged; restore it from a copy".into(),
        EngineError::VersionMismatch => "it is damaged or has a format that this release can't \
                                         read, or a program with another version of LMDB has it open"
            .into(),
        error if kind(error) == Some(PermissionDenied) => {
            format!("{error}; a writer must be allowed to write both it and its lock file")
        }
        error => return error.into(),
    })
}
