//! `aelmdb import`.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use aelmdb_events::text::plural;
use aelmdb_events::{Access, Error, ImportOptions, Verifier};
use anyhow::Result;
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use crate::console::{self, Style};
use crate::endpoint::local_path;
use crate::exit::Exit;
use crate::{interrupt, sources, store, time};

/// How many invalid lines `--skip-invalid` shows.
const FAULTS_SHOWN: usize = 10;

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

pub fn run(args: &Import, style: Style) -> Result<Exit> {
    let mut options = ImportOptions::default();
    options.skip_invalid = args.skip_invalid;
    options.verifier = args.verify.then(verifier).transpose()?;
    options.store = store::options();
    let total_length = sources::total_length(&args.files)?;
    let mut import = aelmdb_events::Import::new(&args.store, &options)?;

    let mut room = FAULTS_SHOWN;
    let bar = console::byte_bar("Reading", total_length);
    for path in &args.files {
        let source = bar.wrap_read(sources::open(path)?);
        import = import.read(&sources::name(path), source, |fault| {
            if room > 0 {
                room -= 1;
                bar.suspend(|| note_skipped(fault));
            }
        })?;
    }
    // Until here a signal may just kill us, since there is nothing to clean up.
    interrupt::watch()?;
    let imported = import.commit(console::progress("Writing", bar))?;

    imported.conflicts.iter().take(room).for_each(note_skipped);
    for note in &imported.notes {
        console::note(format_args!("aelmdb: {note}"));
    }
    let newest = imported.newest;
    if newest > time::LAST_LIKELY_SECOND {
        console::note(format_args!(
            "aelmdb: timestamps such as {newest} don't look like seconds. They are stored as \
             given, so pass --since and --until as numbers in the same unit, not as dates"
        ));
    }
    style.print(&Summary {
        added: imported.added,
        completed: imported.completed,
        known: imported.known,
        invalid: imported.invalid,
        records: store::open(&args.store, Access::Read)?.read(|now| now.count())?,
    })?;
    Ok(Exit::Success)
}

fn verifier() -> Result<Arc<dyn Verifier>> {
    #[cfg(feature = "nostr")]
    return Ok(Arc::new(aelmdb_nostr::Signatures));
    #[cfg(not(feature = "nostr"))]
    anyhow::bail!("--verify needs the feature `nostr`, which this build of aelmdb lacks")
}

fn note_skipped(fault: &Error) {
    console::note(format_args!("aelmdb: skipping {fault}"));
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
