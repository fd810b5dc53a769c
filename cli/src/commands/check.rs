//! `aelmdb check`.

use std::fmt;
use std::path::PathBuf;

use aelmdb::Environment;
use aelmdb::integrity::{FileError, KeyOrder};
use aelmdb_events::find_fault;
use aelmdb_events::text::{plural, printable};
use anyhow::Result;
use clap::Args;
use serde::Serialize;

use crate::console::{self, Style};
use crate::endpoint::local_path;
use crate::exit::Exit;
use crate::store;

/// Verify every page of a store, or of any LMDB file
///
/// It is safe to run on a file from a stranger, and beside a writer. Exits with 0 if the file is
/// sound, 1 if it has a fault and 2 if it can't be opened.
#[derive(Args)]
#[command(after_help = "Example:
  aelmdb check mine && echo sound")]
pub struct Check {
    /// A store, or an LMDB directory or file
    #[arg(value_parser = local_path())]
    pub store: PathBuf,

    /// Accept keys and duplicates in any order, as the application's own comparator may give them
    #[arg(long)]
    pub any_order: bool,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Sound,
    Damaged,
    OutOfOrder,
    Leaked,
}

/// The counts are 0 if the check of the pages did not pass.
#[derive(Serialize)]
struct Summary {
    sound: bool,
    verdict: Verdict,
    databases: u64,
    with_aggregates: u64,
    faults: Vec<String>,
}

impl Summary {
    fn of_fault(verdict: Verdict, fault: impl fmt::Display) -> Self {
        Self {
            sound: false,
            verdict,
            databases: 0,
            with_aggregates: 0,
            faults: vec![format!("{fault:#}")],
        }
    }
}

pub fn run(args: &Check, style: Style) -> Result<Exit> {
    let order = match args.any_order {
        true => KeyOrder::Any,
        false => KeyOrder::ByFlags,
    };
    // Only a store's two databases are ever opened, and only once the pages are known to be sound.
    let summary = store::inspect(&args.store, 2, |env| check(env, order))?;
    style.print(&summary)?;
    Ok(if summary.sound {
        Exit::Success
    } else {
        Exit::Mismatch
    })
}

fn check(env: &Environment, order: KeyOrder) -> aelmdb_mirror::Result<Summary> {
    let spinner = console::spinner("Checking pages");
    let checked = env.check_file(order);
    let file = match checked {
        Err(FileError::Damaged(fault)) => return Ok(Summary::of_fault(Verdict::Damaged, fault)),
        Err(FileError::OutOfOrder(fault)) => {
            return Ok(Summary::of_fault(Verdict::OutOfOrder, fault));
        }
        Err(FileError::Leaked(fault)) => Err(fault),
        Err(FileError::Failed(error)) => return Err(error.into()),
        Err(other) => return Err(aelmdb_mirror::Error::Damaged(other.to_string())),
        Ok(file) => Ok(file),
    };
    // A leak is harmless, so it must not hide a store's faults.
    let progress = console::progress("Checking records", spinner);
    let mut summary = match (find_fault(env, progress)?, &file) {
        (Some(fault), _) => Summary::of_fault(Verdict::Damaged, fault),
        (None, Err(leak)) => Summary::of_fault(Verdict::Leaked, leak),
        (None, Ok(_)) => Summary {
            sound: true,
            verdict: Verdict::Sound,
            databases: 0,
            with_aggregates: 0,
            faults: Vec::new(),
        },
    };
    if let Ok(file) = file {
        summary.databases = file.databases;
        summary.with_aggregates = file.with_aggregates;
    }
    Ok(summary)
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (heading, advice) = match self.verdict {
            Verdict::Sound => {
                let databases = plural(self.databases, "database");
                return write!(
                    f,
                    "Sound: {databases}, {} with aggregates",
                    self.with_aggregates
                );
            }
            Verdict::Damaged => (
                "Damaged",
                "Restore the file from a copy, as `aelmdb mirror --verify` does for a mirror. \
                 If it is a store and there is none, its records may still be readable: \
                 aelmdb export STORE | aelmdb import NEW - --skip-invalid",
            ),
            Verdict::OutOfOrder => (
                "Out of order",
                "Nothing else is damaged. If the file's application has its own comparator, \
                 check again with --any-order. If not, restore the file from a copy.",
            ),
            Verdict::Leaked => (
                "Leaked",
                "All else is sound, and the file is safe to use. mdb_dump and mdb_load get the \
                 space back.",
            ),
        };
        for fault in &self.faults {
            writeln!(f, "{heading}: {}", printable(fault))?;
        }
        f.write_str(advice)
    }
}
