//! `aelmdb import`.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use super::Exit;
use crate::console::{self, Style, plural};
use crate::import::{FAULTS_SHOWN, Importer};
use crate::record_text::Hex;
use crate::store::{Access, Conflict, Location, Store};
use crate::{input, time};

/// Add the records of a file to a store, creating it if need be
///
/// Reads JSON Lines with `id` and `created_at`, a JSON array of such events, ["EVENT", sub, {...}]
/// lines, and CSV or TSV of timestamp and id. An invalid line leaves the store as it was.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb import mine events.jsonl
  gzip -dc events.csv.gz | aelmdb import mine - --skip-invalid")]
pub struct Import {
    /// The store's directory
    pub store: PathBuf,
    /// The file to read, or - for standard input
    pub file: PathBuf,
    /// Count invalid lines and go on
    #[arg(long)]
    pub skip_invalid: bool,
}

#[derive(Serialize)]
struct Summary {
    added: u64,
    completed: u64,
    known: u64,
    invalid: u64,
    records: u64,
}

/// Ends an import that is not to skip it.
#[derive(Debug, thiserror::Error)]
#[error("{0}. Nothing was imported: correct the line, or pass --skip-invalid")]
struct InvalidLine(String);

pub fn run(args: &Import, style: Style) -> Result<Exit> {
    let path = Some(args.file.as_path()).filter(|path| path.as_os_str() != "-");
    let name = path.map_or("standard input".into(), Path::to_string_lossy);
    let (source, len) = open(path).with_context(|| format!("cannot read {name}"))?;
    let location = Location::new(&args.store);
    let mut importer = Importer::new(location.clone())?;

    let mut complaints = 0;
    let mut complain = |line: u64, cause: &dyn fmt::Display| -> Result<()> {
        let complaint = || format!("{name}:{line}: {cause:#}");
        ensure!(args.skip_invalid, InvalidLine(complaint()));
        complaints += 1;
        if complaints <= FAULTS_SHOWN {
            console::note(format_args!("aelmdb: skipping {}", complaint()));
        }
        Ok(())
    };

    let (mut valid, mut unreadable, mut newest) = (0, 0, 0);
    let bar = console::byte_bar("Reading", len);
    input::read(bar.wrap_read(source), &mut |line, event| match event {
        Ok(event) => {
            newest = event.record.timestamp().max(newest);
            valid += 1;
            importer.stage(line, event)
        }
        Err(cause) => {
            unreadable += 1;
            bar.suspend(|| complain(line, &cause))
        }
    })
    .map_err(|error| match error.is::<InvalidLine>() {
        true => error,
        false => error.context(format!("cannot import {name}")),
    })?;
    drop(bar);

    let cause = |conflict: &Conflict| {
        let source = conflict.known_from;
        format!(
            "the id {} has the timestamp {}, but {} has it at {}",
            Hex(conflict.record.id()),
            conflict.record.timestamp(),
            source.map_or("the store".into(), |line| format!("line {line}")),
            conflict.known_time
        )
    };
    let written = importer.commit(|conflicts| match conflicts.earliest.first_key_value() {
        Some((line, first)) if !args.skip_invalid => {
            Err(InvalidLine(format!("{name}:{line}: {}", cause(first))).into())
        }
        _ => Ok(()),
    })?;
    for (&line, conflict) in &written.conflicts.earliest {
        complain(line, &cause(conflict))?;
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
        known: valid - written.added - written.completed - written.conflicts.count,
        invalid: unreadable + written.conflicts.count,
        records: Store::open(&location, Access::Read)?.read(|now| now.count())?,
    })?;
    Ok(Exit::Success)
}

/// A file or standard input, and its length if that is known.
fn open(path: Option<&Path>) -> Result<(Box<dyn Read>, Option<u64>)> {
    let Some(path) = path else {
        return Ok((Box::new(io::stdin().lock()), None));
    };
    let file = File::open(path)?;
    let metadata = file.metadata()?;
    ensure!(
        !metadata.is_dir(),
        "it is a directory; the order is `aelmdb import STORE FILE`"
    );
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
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
