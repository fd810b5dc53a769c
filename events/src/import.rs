//! Adding any number of events to a store, all or none, in bounded memory.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use aelmdb_mirror::Location;

use crate::error::{Error, Result, ensure, invalid};
use crate::event::{Event, Verifier};
use crate::progress::Progress;
use crate::store::{Access, Conflict, Conflicts, Staging, Store, StoreOptions};
use crate::text::Hex;

/// An event's origin is its line in these low bits, and the number of its source above them.
const LINE_BITS: u32 = 44;
const MAX_SOURCES: usize = 1 << (u64::BITS - LINE_BITS);
/// How many conflicts are described.
const CONFLICTS_KEPT: usize = 10;

/// What an [`Import`] takes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportOptions {
    /// Count an invalid line and go on, where otherwise nothing is imported.
    pub skip_invalid: bool,
    /// An event is invalid unless this finds it genuine.
    pub verifier: Option<Arc<dyn Verifier>>,
    /// How the store is opened. Its `stop` also ends the reading.
    pub store: StoreOptions,
}

/// Adds any number of events to a store in one transaction, which writes each page about once.
///
/// Until the [`commit`](Self::commit) they wait in scratch files beside the store, and no lock is
/// held. Each call takes the import and gives it back, so that nothing is committed after an error.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("store");
/// use aelmdb_events::{Event, Import, ImportOptions, Record};
///
/// let records = [Record::new(1, [1; 32])?, Record::new(2, [2; 32])?];
/// let import = Import::new(&path, &ImportOptions::default())?;
/// let imported = import.add_all(records.map(Event::bare))?.commit(|_| {})?;
/// assert_eq!(imported.added, 2);
/// # Ok::<(), aelmdb_events::Error>(())
/// ```
pub struct Import {
    location: Location,
    store: Option<Store>,
    options: ImportOptions,
    staging: Staging,
    sources: Sources,
    /// The origin of the last event, if it came through [`Import::add_all`].
    last_added: Option<u64>,
    summary: Imported,
}

/// What an [`Import`] did.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Imported {
    /// The records that are new.
    pub added: u64,
    /// The records that the store had, and that gained their payload.
    pub completed: u64,
    /// The events that the store had, or that came again.
    pub known: u64,
    /// The lines that were skipped, conflicts among them.
    pub invalid: u64,
    /// The first ten lines that were skipped for giving a known id another timestamp.
    pub conflicts: Vec<Error>,
    /// The greatest timestamp that was read.
    pub newest: u64,
    /// What valid lines had to lose, such as a table's other columns. Show these to the user.
    pub notes: Vec<String>,
}

/// The names of what has been read.
#[derive(Default)]
struct Sources(Vec<String>);

impl Import {
    /// Begins an import into the store at `path`. If that is missing, the commit creates it.
    pub fn new(path: impl AsRef<Path>, options: &ImportOptions) -> Result<Self> {
        let location = Location::new(&path);
        let open = || Store::open_with(path, Access::Write, &options.store);
        Ok(Self {
            store: location.exists().then(open).transpose()?,
            // Not in the system's temporary directory, which is often in memory.
            staging: Staging::new(&location.nearest_directory()),
            location,
            options: options.clone(),
            sources: Sources::default(),
            last_added: None,
            summary: Imported::default(),
        })
    }

    /// Takes events. Messages count them as the lines of a file named `events`.
    pub fn add_all<'a>(mut self, events: impl IntoIterator<Item = Event<'a>>) -> Result<Self> {
        let mut origin = match self.last_added {
            Some(origin) => origin,
            None => self.sources.begin("events")?,
        };
        for event in events {
            origin += 1;
            let verifier = self.options.verifier.as_deref();
            let verdict = verifier.map_or(Ok(()), |verifier| event.verify(verifier));
            self.take(origin, verdict.map(|()| event), &mut |_| {})?;
        }
        self.last_added = Some(origin);
        Ok(self)
    }

    /// Takes the events of a file, on all cores. It tells the format by the contents: JSON Lines, a
    /// JSON array, a relay's messages or a table, plain or compressed with gzip or Zstandard.
    ///
    /// `name` stands for the file in messages. `skipped` hears of each line that is
    /// [skipped](ImportOptions::skip_invalid).
    #[cfg(feature = "import")]
    pub fn read(
        mut self,
        name: &str,
        source: impl std::io::Read,
        mut skipped: impl FnMut(&Error) + Send,
    ) -> Result<Self> {
        let (start, verifier) = (self.sources.begin(name)?, self.options.verifier.clone());
        self.last_added = None;
        let take = |line, event: Result<Event>| self.take(start | line, event, &mut skipped);
        let notes = crate::input::read(name, source, verifier.as_deref(), take)?;
        let notes = notes.iter().map(|note| format!("{name}: {note}"));
        self.summary.notes.extend(notes);
        Ok(self)
    }

    fn take(
        &mut self,
        origin: u64,
        event: Result<Event>,
        skipped: &mut impl FnMut(&Error),
    ) -> Result<()> {
        if self.options.store.stop.is_requested() {
            return Err(Error::Stopped);
        }
        match event.map_err(|cause| self.sources.blame(origin, cause)) {
            Ok(event) => {
                self.summary.newest = self.summary.newest.max(event.record.timestamp());
                self.staging.push(origin, event)
            }
            Err(fault) if self.options.skip_invalid => {
                self.summary.invalid += 1;
                skipped(&fault);
                Ok(())
            }
            Err(fault) => Err(Error::InvalidLine(fault.into())),
        }
    }

    /// Writes all that was taken. `progress` counts each event twice: for its id and its record.
    /// It runs inside the transaction, so it must not write to the store.
    pub fn commit(self, mut progress: impl FnMut(Progress)) -> Result<Imported> {
        let (count, sources, options) = (self.staging.count(), self.sources, &self.options);
        if count == 0 && self.summary.invalid > 0 {
            return Err(Error::NothingValid(None));
        }
        let judge = |conflicts: &Conflicts| match sources.describe(conflicts).next() {
            Some(first) if !options.skip_invalid => Err(Error::InvalidLine(first.into())),
            Some(first) if conflicts.count == count => Err(Error::NothingValid(Some(first.into()))),
            _ => Ok(()),
        };
        let mut staged = self.staging.finish()?;
        let mut write = |store: &Store| staged.write(store, CONFLICTS_KEPT, &mut progress, judge);
        let mut write_anywhere = || {
            if let Some(store) = &self.store {
                return write(store);
            }
            match Store::create(&self.location, &options.store, &mut write)? {
                Some(written) => Ok(written),
                // Another process has created the store meanwhile.
                None => write(&Store::open_with(
                    self.location.path(),
                    Access::Write,
                    &options.store,
                )?),
            }
        };
        // A refusal is about the input, so it sheds the context of the write that it ended.
        let written = write_anywhere().map_err(|error| match error.root_cause() {
            Error::InvalidLine(_) | Error::NothingValid(_) => error.without_context(),
            _ => error,
        })?;
        Ok(Imported {
            added: written.added,
            completed: written.completed,
            known: count - written.added - written.completed - written.conflicts.count,
            invalid: self.summary.invalid + written.conflicts.count,
            conflicts: sources.describe(&written.conflicts).collect(),
            ..self.summary
        })
    }
}

impl Sources {
    /// Returns the origin before the new source's first line.
    fn begin(&mut self, name: &str) -> Result<u64> {
        let number = self.0.len();
        ensure!(
            number < MAX_SOURCES,
            "an import reads at most {MAX_SOURCES} files"
        );
        self.0.push(name.into());
        Ok((number as u64) << LINE_BITS)
    }

    fn locate(&self, origin: u64) -> (&str, u64) {
        let name = &self.0[(origin >> LINE_BITS) as usize];
        (name, origin & ((1 << LINE_BITS) - 1))
    }

    fn blame(&self, origin: u64, cause: Error) -> Error {
        let (name, line) = self.locate(origin);
        cause.context(format_args!("{name}:{line}"))
    }

    fn describe(&self, conflicts: &Conflicts) -> impl Iterator<Item = Error> {
        let earliest = conflicts.earliest.iter();
        earliest.map(|(&origin, conflict)| self.blame(origin, self.explain(origin, conflict)))
    }

    fn explain(&self, origin: u64, conflict: &Conflict) -> Error {
        let source = match conflict.known_from.map(|known| self.locate(known)) {
            None => "the store".into(),
            Some((name, line)) if name == self.locate(origin).0 => format!("line {line}"),
            Some((name, line)) => format!("{name}:{line}"),
        };
        invalid!(
            "the id {} has the timestamp {}, but {source} has it at {}",
            Hex(conflict.record.id()),
            conflict.record.timestamp(),
            conflict.known_time
        )
    }
}

impl fmt::Debug for Import {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Import")
            .field(&self.location.path())
            .finish()
    }
}
