//! `aelmdb check`.

use std::fmt;
use std::path::PathBuf;

use aelmdb::RoTransaction;
use anyhow::Result;
use clap::Args;
use serde::Serialize;

use super::Exit;
use crate::console::{self, Style, database_name, plural};
use crate::store::{Location, Survey};

/// Verify every aggregate of a store, or of any LMDB file
///
/// Exits with 0 if it is sound, 1 if it is damaged and 2 if it can't be opened.
#[derive(Args)]
#[command(after_help = "Example:
  aelmdb check mine && echo sound")]
pub struct Check {
    /// A store, or an LMDB directory or file
    pub store: PathBuf,
}

#[derive(Serialize)]
struct Summary {
    sound: bool,
    databases: u64,
    with_aggregates: u64,
    faults: Vec<String>,
}

pub fn run(args: &Check, style: Style) -> Result<Exit> {
    let survey = Survey::open(&Location::new(&args.store))?;
    let summary = survey.env.with_ro_txn(|txn| check(&survey, txn))?;
    style.print(&summary)?;
    Ok(if summary.sound {
        Exit::Success
    } else {
        Exit::Mismatch
    })
}

fn check(survey: &Survey, txn: &RoTransaction) -> Result<Summary> {
    let mut faults = Vec::new();
    let mut with_aggregates = 0;
    let spinner = console::spinner("Checking aggregates");
    for (name, db) in &survey.databases {
        with_aggregates += u64::from(db.schema(txn)?.is_some());
        if let Err(fault) = db.check_aggregates(txn) {
            faults.push(format!("database {}: {fault}", database_name(name)));
        }
    }
    drop(spinner);

    // A malformed page is not safe to read further.
    if faults.is_empty()
        && let Some(store) = survey.as_store(txn)
        && let Err(fault) = store.verify(&console::record_bar("Checking records", store.count()?))
    {
        faults.push(format!("{fault:#}"));
    }
    Ok(Summary {
        sound: faults.is_empty(),
        databases: survey.databases.len() as u64,
        with_aggregates,
        faults,
    })
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.sound {
            let databases = plural(self.databases, "database");
            return write!(
                f,
                "Sound: {databases}, {} with aggregates",
                self.with_aggregates
            );
        }
        for fault in &self.faults {
            writeln!(f, "Damaged: {fault}")?;
        }
        write!(
            f,
            "Restore the file from a copy. A store can also be rebuilt from its records: \
             aelmdb export STORE | aelmdb import NEW - --skip-invalid"
        )
    }
}
