//! `aelmdb restore`.

use std::fmt;
use std::path::PathBuf;
use std::time::SystemTime;

use aelmdb_events::text::plural;
use aelmdb_mirror::{History, Moment, Run};
use anyhow::{Context, Result};
use clap::Args;
use serde::Serialize;

use super::history::Row;
use crate::console::{self, Style};
use crate::endpoint::{Endpoint, any_path, local_path};
use crate::exit::Exit;
use crate::{interrupt, time};

/// Rebuild an environment as it was at any run that `mirror --history` has kept
///
/// It needs only the files in DIR. DEST appears when it is complete and its totals are right.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb restore /backups/history newest
  aelmdb restore /backups/history before --at 2024-03-26T16:05Z
  aelmdb restore /backups/history /var/lib/app --run 41 --overwrite")]
pub struct Restore {
    /// The directory that `mirror --history` wrote, or a copy of it
    #[arg(value_parser = local_path())]
    dir: PathBuf,
    /// The environment to create
    #[arg(value_parser = any_path())]
    dest: Endpoint,
    /// The run to restore, instead of the newest
    #[arg(long, value_name = "N", conflicts_with = "at")]
    run: Option<u64>,
    /// The state at this time: Unix time, or an ISO date or date and time (UTC by default)
    #[arg(long, value_name = "TIME", value_parser = time::parse_moment)]
    at: Option<SystemTime>,
    /// Replace a DEST that holds data. Stop its application first
    #[arg(long)]
    overwrite: bool,
    /// Make DEST a single file and not a directory, whatever its name
    #[arg(long)]
    single_file: bool,
}

#[derive(Serialize)]
struct Summary(Row);

pub fn run(args: &Restore, style: Style) -> Result<Exit> {
    let moment = args.run.map(Moment::Run).or(args.at.map(Moment::Time));
    let mut restore = aelmdb_mirror::Restore::new(moment.unwrap_or(Moment::Newest));
    (restore.overwrite, restore.single_file) = (args.overwrite, args.single_file);
    let mut bar = None;
    let progress = move |run: &Run, done| {
        let bar = bar.get_or_insert_with(|| console::record_bar("Restoring", run.records));
        bar.set_position(done);
    };
    let run = History::new(&args.dir)
        .restore(args.dest.local()?, &restore, &interrupt::stop(), progress)
        .with_context(|| format!("cannot restore to {}", args.dest))?;
    style.print(&Summary(Row::from(&run)))?;
    Ok(Exit::Success)
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Row {
            run, time, records, ..
        } = &self.0;
        write!(
            f,
            "Restored run {run} of {time}, with {}",
            plural(*records, "record")
        )
    }
}
