//! `aelmdb check`.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use aelmdb::Environment;
use aelmdb::integrity::{FileError, KeyOrder};
use aelmdb_events::find_fault;
use aelmdb_events::text::{plural, printable};
use anyhow::Result;
use clap::Args;
use serde::{Deserialize, Serialize};

use crate::console::{self, Style};
use crate::endpoint::{Endpoint, any_path};
use crate::exit::Exit;
use crate::options::parse_seconds;
use crate::peer::RemoteShell;
use crate::store;

/// Verify every page of a store, or of any LMDB file
///
/// It is safe to run on a file from a stranger, and beside a writer. Exits with 0 if the file is
/// sound, 1 if it has a fault and 2 if it can't be opened.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb check mine && echo sound
  aelmdb check host:/backups/app")]
pub struct Check {
    /// A store, or an LMDB directory or file, here or as [user@]host:path
    #[arg(value_parser = any_path())]
    store: Endpoint,

    /// Accept keys and duplicates in any order, as the application's own comparator may give them
    #[arg(long)]
    any_order: bool,
    /// Give up on a remote check that takes longer than this
    #[arg(long, value_name = "SECONDS", value_parser = parse_seconds)]
    timeout: Option<Duration>,
    #[command(flatten)]
    shell: RemoteShell,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Sound,
    Damaged,
    OutOfOrder,
    Leaked,
}

/// The counts are 0 if the check of the pages did not pass.
#[derive(Deserialize, Serialize)]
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
    let summary = match &args.store {
        Endpoint::Remote(remote) => {
            let options = if args.any_order { " --any-order" } else { "" };
            (args.shell).ask(
                remote,
                "check",
                options,
                args.timeout.unwrap_or(Duration::MAX),
            )?
        }
        here => look(here.local()?, args.any_order)?,
    };
    conclude(&summary, style)
}

/// For a client that asks from another machine.
pub fn answer(path: &Path, any_order: bool) -> Result<Exit> {
    conclude(&look(path, any_order)?, Style::Json)
}

fn look(path: &Path, any_order: bool) -> Result<Summary> {
    let order = match any_order {
        true => KeyOrder::Any,
        false => KeyOrder::ByFlags,
    };
    // Only a store's two databases are ever opened, and only once the pages are known to be sound.
    store::inspect(path, 2, |env| check(env, order))
}

fn conclude(summary: &Summary, style: Style) -> Result<Exit> {
    style.print(summary)?;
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
