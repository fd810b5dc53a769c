//! Opening and creating a store, and its transactions.

use std::fmt;
use std::io::{BufWriter, Write};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use aelmdb::{Environment, EnvironmentFlags, Stop};
use aelmdb_mirror::{Location, diagnose};
use aelmdb_negentropy::Id;

use super::layout::Databases;
use super::snapshot::Snapshot;
use super::writer::{Put, Writer};
use crate::error::{Context, Error, Result};
use crate::event::{Event, Verifier};

/// What a store is opened for. Each allows more than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    /// Only reading.
    Read,
    /// Writing too.
    Write,
    /// Writing, and creating the store if it is missing.
    Create,
}

/// How a store is opened.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct StoreOptions {
    /// Ends the store's reads and writes with [`Error::Stopped`] as their root cause, and drops what
    /// is not yet committed. To end a sync and keep what has arrived, give the stop only to its
    /// [`Connection`](crate::Connection), which needs one anyway to end a wait for the peer.
    ///
    /// A [`read`](Store::read) that is under way runs on if this process has opened the path twice.
    pub stop: Stop,
    /// Lets a genuine payload [replace](Event::completes) another. It keeps no event out.
    pub verifier: Option<Arc<dyn Verifier>>,
    /// Trust no page. It is slower, and damage is an error where it might have been a crash.
    pub untrusted: bool,
}

/// Events in the order of their records, each id once. Nothing is ever deleted.
///
/// Threads and processes may use one store at once. Clones share the open file, and so do
/// stores that one process opens at one path. A store that it has open only for reading can't be
/// opened for writing too.
#[derive(Clone)]
pub struct Store {
    pub(super) env: Arc<Environment>,
    databases: Databases,
    location: Location,
    is_writable: bool,
    pub(crate) options: StoreOptions,
}

/// What became of events that were offered to a store.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Added {
    /// The records that are new.
    pub count: u64,
    /// The records that it had, and that gained their payload.
    pub completed: u64,
    /// The ids that it has under another timestamp, which they keep.
    pub conflicts: Vec<Id>,
}

impl Added {
    pub(crate) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.completed += other.completed;
        self.conflicts.extend(other.conflicts);
    }
}

impl Store {
    /// Opens the store in the directory `path`. A new one appears whole or not at all.
    pub fn open(path: impl AsRef<Path>, access: Access) -> Result<Self> {
        Self::open_with(path, access, &StoreOptions::default())
    }

    /// As [`open`](Self::open), with options.
    pub fn open_with(
        path: impl AsRef<Path>,
        access: Access,
        options: &StoreOptions,
    ) -> Result<Self> {
        let location = Location::new(path);
        if access == Access::Create && !location.exists() {
            Self::create(&location, options, |_| Ok(()))?;
        }
        let is_writable = access != Access::Read;
        // A reader slot then belongs to a snapshot, and not to each of a server's many threads.
        let mut flags = EnvironmentFlags::NO_TLS;
        flags.set(EnvironmentFlags::READ_ONLY, !is_writable);
        flags.set(EnvironmentFlags::UNTRUSTED, options.untrusted);
        let env = location.open(flags, Databases::COUNT, &options.stop);
        let env = env.map_err(Error::from_file)?;

        let databases =
            Databases::open(&env).map_err(|error| explain(&env, &location, error.into()));
        Ok(Self {
            databases: databases?.ok_or_else(|| Error::NotAStore(location.path().into()))?,
            env: env.into(),
            location,
            is_writable,
            options: options.clone(),
        })
    }

    /// Builds a store aside, lets `fill` write to it, and moves it into place.
    /// Returns nothing, having changed nothing, if another process was first.
    pub(crate) fn create<T>(
        location: &Location,
        options: &StoreOptions,
        fill: impl FnOnce(&Store) -> Result<T>,
    ) -> Result<Option<T>> {
        let build = |dir: &Path| -> Result<T> {
            let env = Environment::new()
                .set_flags(EnvironmentFlags::NO_SYNC)
                .set_max_dbs(Databases::COUNT)
                .open(dir)?;
            options.stop.watch(&env);
            let store = Store {
                databases: Databases::create(&env)?,
                env: env.into(),
                location: location.clone(),
                is_writable: true,
                options: options.clone(),
            };
            let filled = fill(&store)?;
            store.env.sync(true)?;
            Ok(filled)
        };
        let created = location.create(build);
        created.with_context(|| format!("cannot create a store at {location}"))
    }

    /// Whether the environment at `path` is a store. It creates no file, and fails if there is no
    /// environment or if that can't be read.
    pub fn is_at(path: impl AsRef<Path>) -> Result<bool> {
        let has_layout = |env: &Environment| Ok(Databases::open(env)?.is_some());
        let found = Location::new(path).inspect(Databases::COUNT, &Stop::new(), has_layout);
        found.map_err(Error::from_file)
    }

    /// The same store, with this [`verifier`](StoreOptions::verifier).
    pub fn with_verifier(&self, verifier: Arc<dyn Verifier>) -> Self {
        let mut store = self.clone();
        store.options.verifier = Some(verifier);
        store
    }

    /// Whether it was opened for more than reading.
    pub fn is_writable(&self) -> bool {
        self.is_writable
    }

    /// A place for scratch files. It is beside the data if possible, since the system's temporary
    /// directory is often in memory.
    pub fn scratch_dir(&self) -> PathBuf {
        match self.is_writable {
            true => self.location.nearest_directory(),
            false => std::env::temp_dir(),
        }
    }

    /// Runs `read` on the last commit. Writers can't reuse its pages meanwhile, so return soon.
    pub fn read<T>(&self, read: impl FnOnce(&Snapshot<'_>) -> Result<T>) -> Result<T> {
        self.check_stop()?;
        let outcome = self.env.with_ro_txn(|txn| {
            let outcome = read(&Snapshot::new(txn, self.databases));
            txn.ensure_intact()?;
            outcome
        });
        outcome.map_err(|error| explain(&self.env, &self.location, error))
    }

    /// Writes the events of a time range as JSON Lines, oldest first.
    pub fn export(&self, times: &RangeInclusive<u64>, output: impl Write) -> Result<()> {
        let mut output = BufWriter::with_capacity(64 << 10, output);
        self.read(|now| {
            let mut events = now.events(times)?;
            events.try_for_each(|event| {
                self.check_stop()?;
                Ok(event?.write_line(&mut output)?)
            })
        })?;
        Ok(output.flush()?)
    }

    /// The engine heeds the stop only while nobody else in this process has the file open.
    pub(super) fn check_stop(&self) -> Result<()> {
        match self.options.stop.is_requested() {
            true => Err(Error::Stopped),
            false => Ok(()),
        }
    }

    /// Commits what `write` does. It runs again if the map has to grow.
    pub(super) fn write(&self, mut write: impl FnMut(&mut Writer) -> Result<()>) -> Result<()> {
        let verifier = self.options.verifier.as_deref();
        self.env
            .with_rw_txn(|txn| {
                write(&mut Writer::new(txn, self.databases, verifier)?)?;
                self.check_stop()
            })
            .with_context(|| format!("cannot write to {}", self.location))
    }

    /// Adds a few events in one transaction. [`Store::in_bulk`] writes far less for many.
    pub fn add(&self, events: &[Event<'_>]) -> Result<Added> {
        let mut added = Added::default();
        self.write(|writer| {
            added = Added::default();
            let (mut ids, mut accepted) = (writer.ids()?, Vec::new());
            for &event in events {
                match ids.put(&event.record)? {
                    Some(time) if time != event.record.timestamp() => {
                        added.conflicts.push(*event.record.id());
                    }
                    _ => accepted.push(event),
                }
            }
            drop(ids);
            let mut records = writer.records()?;
            for event in accepted {
                match records.put(event)? {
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

/// Names the file and its damage in an error of the engine. Others come from whatever else a
/// reader does, such as printing.
fn explain(env: &Environment, location: &Location, error: Error) -> Error {
    let &Error::Database(fault) = error.root_cause() else {
        return error;
    };
    let cause = match diagnose(env, fault.into()) {
        aelmdb_mirror::Error::Database(_) => error,
        cause => Error::File(cause),
    };
    cause.context(format_args!("cannot read {location}"))
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Store").field(&self.location.path()).finish()
    }
}
