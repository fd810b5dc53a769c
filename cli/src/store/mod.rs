//! The program's stores: records in Negentropy's order, and an index by id.
//!
//! The layout is a stored format, which `docs/cli-formats.md` specifies.

mod bulk;
mod create;
mod flusher;
mod format;
mod location;
mod lock_file;
mod opening;
mod ownership;
mod snapshot;
mod staged;
mod survey;
mod tries;
mod unfinished;
mod verify;
mod writer;

use std::ops::RangeInclusive;
use std::path::PathBuf;

use aelmdb::{Database, Environment, EnvironmentFlags, Error};
use aelmdb_negentropy::{Id, RecordDatabase, SCHEMA};
use anyhow::{Context, Result, bail};

use crate::event::Event;
pub use bulk::BulkWriter;
pub use format::Format;
pub use location::{DATA_FILE, Location};
pub use lock_file::Presence;
pub use ownership::Ownership;
#[cfg(unix)]
pub use ownership::for_another_group;
pub use snapshot::Snapshot;
pub use staged::{Conflict, Conflicts, Staging, Written};
pub use survey::list_databases;
pub use tries::{Tries, is_overtaken, look_at, with_cause};
pub use unfinished::Unfinished;
pub use verify::disagreement;
use writer::{Put, Writer};

const RECORDS: &str = "records";
const IDS: &str = "ids";

pub const ALL_TIMES: RangeInclusive<u64> = 0..=u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    Read,
    Write,
    /// Write, and create the store if it is missing.
    Create,
}

pub struct Store {
    env: Environment,
    records: RecordDatabase,
    ids: Database,
    location: Location,
    is_writable: bool,
}

/// What became of events that were offered to a store.
#[derive(Debug, Default)]
pub struct Added {
    pub count: u64,
    /// The records that it had, and that gained their payload.
    pub completed: u64,
    /// The ids that it has under another timestamp.
    pub conflicts: Vec<Id>,
}

impl Added {
    pub fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.completed += other.completed;
        self.conflicts.extend(other.conflicts);
    }
}

impl Store {
    pub fn open(location: &Location, access: Access) -> Result<Self> {
        Self::open_with(location, access, EnvironmentFlags::empty())
    }

    /// For reading. It is slower, and damage is an error where it might have been a crash.
    pub fn open_untrusted(location: &Location) -> Result<Self> {
        Self::open_with(location, Access::Read, EnvironmentFlags::UNTRUSTED)
    }

    /// Finds out without creating a lock file.
    pub fn is_at(location: &Location) -> bool {
        look_at(location, 2, |env| Ok(open_databases(env)?.is_some())).unwrap_or(false)
    }

    fn open_with(location: &Location, access: Access, mut flags: EnvironmentFlags) -> Result<Self> {
        if access == Access::Create && !location.exists() {
            Self::create(location, |_| Ok(()))?;
        }
        let is_writable = access != Access::Read;
        // A reader slot then belongs to a snapshot, and not to each of a server's many threads.
        flags |= EnvironmentFlags::NO_TLS;
        flags.set(EnvironmentFlags::READ_ONLY, !is_writable);
        let env = location.open(flags, 2)?;

        let databases = open_databases(&env)
            .map_err(|error| with_cause(&env, error))
            .with_context(|| format!("cannot read {location}"))?;
        let Some((records, ids)) = databases else {
            bail!(
                "{location} holds an LMDB database, but not a store made by `aelmdb import`; \
                 `mirror`, `diff`, `stat` and `check` work on it"
            );
        };
        Ok(Self {
            env,
            records,
            ids,
            location: location.clone(),
            is_writable,
        })
    }

    pub fn is_writable(&self) -> bool {
        self.is_writable
    }

    /// Beside the data if possible, since the system's temporary directory is often in memory.
    pub fn scratch_dir(&self) -> PathBuf {
        match self.is_writable {
            true => self.location.nearest_directory(),
            false => std::env::temp_dir(),
        }
    }

    pub fn read<T>(&self, read: impl FnOnce(&Snapshot) -> Result<T>) -> Result<T> {
        self.env
            .with_ro_txn(|txn| {
                let outcome = read(&Snapshot::new(txn, self.records, self.ids));
                txn.ensure_intact()?;
                outcome
            })
            .map_err(|error| match is_from_engine(&error) {
                true => {
                    with_cause(&self.env, error).context(format!("cannot read {}", self.location))
                }
                false => error,
            })
    }

    /// Commits what `write` does. It runs again if the map has to grow.
    fn write(&self, mut write: impl FnMut(&mut Writer) -> Result<()>) -> Result<()> {
        self.env
            .with_rw_txn(|txn| write(&mut Writer::new(txn, self.records, self.ids)?))
            .with_context(|| format!("cannot write to {}", self.location))
    }

    /// Adds a few events in one transaction. [`Store::in_bulk`] writes far less for many.
    pub fn add(&self, events: &[Event]) -> Result<Added> {
        let mut added = Added::default();
        self.write(|writer| {
            added = Added::default();
            for &event in events {
                let known_time = writer.put_id(&event.record)?;
                if known_time.is_some_and(|time| time != event.record.timestamp()) {
                    added.conflicts.push(*event.record.id());
                    continue;
                }
                match writer.put_record(event)? {
                    Put::Added => added.count += 1,
                    Put::Completed => added.completed += 1,
                    Put::Known => {}
                }
            }
            Ok(())
        })?;
        Ok(added)
    }
}

/// Tells the file's faults from those of whatever else a reader does, such as printing.
fn is_from_engine(error: &anyhow::Error) -> bool {
    error.is::<Error>()
        || matches!(
            error.downcast_ref(),
            Some(aelmdb_negentropy::Error::Database(_))
        )
}

/// Nothing if the environment does not have a store's layout.
fn open_databases(env: &Environment) -> Result<Option<(RecordDatabase, Database)>> {
    let open = || {
        Ok((
            env.open_agg_db(Some(RECORDS), SCHEMA)?,
            env.following_growth(|| env.open_db(Some(IDS)))?,
        ))
    };
    match open() {
        Err(Error::NotFound | Error::Incompatible) => Ok(None),
        opened => Ok(Some(opened?)),
    }
}
