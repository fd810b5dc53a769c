//! `aelmdb import`.

use std::fmt;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use super::Exit;
use crate::console::{self, Style, plural};
use crate::endpoint::local_path;
use crate::import::{FAULTS_SHOWN, Importer, Sources, Verify};
use crate::record_text::Hex;
use crate::store::{Access, Conflict, Conflicts, Location, Store};
use crate::time;

/// Add the records of files to a store, creating it if need be
///
/// Reads JSON Lines with `id` and `created_at`, a JSON array of such events, a browser's backup,
/// a relay's messages, and tables as CSV, TSV or psql's output, also compressed with gzip or zstd.
/// An invalid line in any file leaves the store as it was.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb import mine events.jsonl
  aelmdb import mine dumps/*.jsonl.zst --verify --skip-invalid
  psql --csv -c 'select * from events' | aelmdb import mine -")]
pub struct Import {
    /// The store's directory
    #[arg(value_parser = local_path())]
    pub store: PathBuf,
    /// The files to read, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Count invalid lines and go on
    #[arg(long)]
    pub skip_invalid: bool,
    /// Take only Nostr events whose id and signature are right
    #[arg(long)]
    pub verify: bool,
}

#[derive(Serialize)]
struct Summary {
    added: u64,
    /// Records that the store had, and that gained their payload.
    completed: u64,
    known: u64,
    invalid: u64,
    records: u64,
}

/// Why the input as a whole is not imported.
#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("{0}. Nothing was imported: correct the line, or pass --skip-invalid")]
    InvalidLine(String),
    #[error("no line is valid, so nothing was imported{0}")]
    NothingValid(String),
}

pub fn run(args: &Import, style: Style) -> Result<Exit> {
    let verify = args.verify.then(verifier).transpose()?;
    let sources = Sources::new(&args.files)?;
    let location = Location::new(&args.store);
    let mut importer = Importer::new(location.clone())?;
    let complaint = |origin: u64, cause: &dyn fmt::Display| {
        let (name, line) = sources.locate(origin);
        format!("{name}:{line}: {cause:#}")
    };

    let (mut staged, mut unreadable, mut newest) = (0, 0, 0);
    let bar = console::byte_bar("Reading", sources.len);
    let notes = sources.read(verify, &bar, |origin, event| match event {
        Ok(event) => {
            staged += 1;
            newest = event.record.timestamp().max(newest);
            importer.stage(origin, event)
        }
        Err(cause) if args.skip_invalid => {
            if unreadable < FAULTS_SHOWN as u64 {
                bar.suspend(|| note_skipped(complaint(origin, &cause)));
            }
            unreadable += 1;
            Ok(())
        }
        Err(cause) => bail!(Refusal::InvalidLine(complaint(origin, &cause))),
    })?;
    drop(bar);
    ensure!(
        staged > 0 || unreadable == 0,
        Refusal::NothingValid(String::new())
    );

    let describe = |(&origin, conflict)| complaint(origin, &explain(conflict, origin, &sources));
    let judge = |conflicts: &Conflicts| {
        let Some((&origin, first)) = conflicts.earliest.first_key_value() else {
            return Ok(());
        };
        let first = complaint(origin, &explain(first, origin, &sources));
        ensure!(args.skip_invalid, Refusal::InvalidLine(first));
        ensure!(
            conflicts.count < staged,
            Refusal::NothingValid(format!(": {first}"))
        );
        Ok(())
    };
    // A refusal is about the input, so it sheds the context of the write that it ended.
    let written = importer.commit(judge).map_err(|error| {
        error
            .downcast::<Refusal>()
            .map_or_else(|other| other, Into::into)
    })?;

    let room = (FAULTS_SHOWN as u64).saturating_sub(unreadable) as usize;
    let conflicts = written.conflicts.earliest.iter().take(room);
    conflicts.map(describe).for_each(note_skipped);
    for note in notes {
        console::note(format_args!("aelmdb: {note}"));
    }
    if newest > time::LAST_LIKELY_SECOND {
        console::note(format_args!(
            "aelmdb: timestamps such as {newest} don't look like seconds. They are stored as \
             given, so pass --since and --until as numbers in the same unit, not as dates"
        ));
    }
    style.print(&Summary {
        added: written.added,
        completed: written.completed,
        known: staged - written.added - written.completed - written.conflicts.count,
        invalid: unreadable + written.conflicts.count,
        records: Store::open(&location, Access::Read)?.read(|now| now.count())?,
    })?;
    Ok(Exit::Success)
}

fn verifier() -> Result<Verify> {
    #[cfg(feature = "nostr")]
    return Ok(crate::nostr::verify);
    #[cfg(not(feature = "nostr"))]
    bail!("--verify needs the feature `nostr`, which this build of aelmdb lacks")
}

fn note_skipped(complaint: String) {
    console::note(format_args!("aelmdb: skipping {complaint}"));
}

fn explain(conflict: &Conflict, origin: u64, sources: &Sources) -> String {
    let source = match conflict.known_from.map(|known| sources.locate(known)) {
        None => "the store".into(),
        Some((name, line)) if name == sources.locate(origin).0 => format!("line {line}"),
        Some((name, line)) => format!("{name}:{line}"),
    };
    format!(
        "the id {} has the timestamp {}, but {source} has it at {}",
        Hex(conflict.record.id()),
        conflict.record.timestamp(),
        conflict.known_time
    )
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Added {}", plural(self.added, "record"))?;
        if self.completed > 0 {
            write!(f, " and {}", plural(self.completed, "missing payload"))?;
        }
        if self.known > 0 {
            write!(f, ", {} already known", HumanCount(self.known))?;
        }
        if self.invalid > 0 {
            write!(f, ", skipped {}", plural(self.invalid, "invalid line"))?;
        }
        write!(f, "; the store has {}", HumanCount(self.records))
    }
}
