//! `aelmdb history`.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use aelmdb_events::text::{plural, printable, printable_json};
use aelmdb_mirror::{Error, Overview, Run};
use anyhow::{Context, Result};
use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use serde::Serialize;

use crate::console::{Style, still_read};
use crate::endpoint::local_path;
use crate::exit::Exit;
use crate::{interrupt, time};

/// List the runs that `mirror --history` has kept, prove them, or drop old ones
///
/// It is safe beside a follower and a restore. Exits with 1 if a file is missing or damaged.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb history /backups/history | tail
  aelmdb history --verify --keep 30d /backups/history")]
pub struct History {
    /// The directory that `mirror --history` wrote
    #[arg(value_parser = local_path())]
    dir: PathBuf,
    /// Check every byte, and prove that each run can be restored
    #[arg(long)]
    verify: bool,
    /// First drop the runs that no moment of this long ago or later needs, as in 30d or 12h
    #[arg(long, value_name = "AGE", value_parser = time::parse_retention)]
    keep: Option<Duration>,
}

/// A run, as this command and `restore` print it.
#[derive(Serialize)]
pub struct Row {
    pub run: u64,
    pub time: String,
    added: u64,
    removed: u64,
    changed: u64,
    databases: u64,
    pub records: u64,
    bytes: u64,
    follows_gap: bool,
}

impl From<&Run> for Row {
    fn from(run: &Run) -> Self {
        Self {
            run: run.number,
            time: time::show(run.time),
            added: run.added,
            removed: run.removed,
            changed: run.changed,
            databases: run.databases,
            records: run.records,
            bytes: run.bytes,
            follows_gap: run.follows_gap,
        }
    }
}

pub fn run(args: &History, style: Style) -> Result<Exit> {
    let (mut history, stop) = (aelmdb_mirror::History::new(&args.dir), interrupt::stop());
    history.keep = args.keep;
    if args.keep.is_some() {
        history
            .prune(&stop)
            .context("cannot finish dropping old runs")?;
    }
    let mut table = Table {
        output: BufWriter::new(io::stdout()),
        style,
        has_begun: false,
    };
    // The exit status must tell of all runs, even if only the first are read.
    let show = |run: &Run| match table.row(&run.into()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written,
    };
    let overview = match args.verify {
        true => history.verify(&stop, show),
        false => history.list(&stop, show),
    }?;
    still_read(table.end(&overview, args.verify))?;
    Ok(match overview.faults.is_empty() {
        true => Exit::Success,
        false => Exit::Mismatch,
    })
}

/// Runs are printed as they come, since there may be millions.
struct Table {
    output: BufWriter<io::Stdout>,
    style: Style,
    has_begun: bool,
}

impl Table {
    fn row(&mut self, row: &Row) -> io::Result<()> {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        if let Style::Json = self.style {
            let before = if is_first { "{\"runs\":[" } else { "," };
            return write!(self.output, "{before}{}", serde_json::to_string(row)?);
        }
        if is_first {
            let counts = ["Added", "Changed", "Removed", "Records", "Size"];
            self.line("Run", "Time", counts.map(Into::into))?;
        }
        if row.follows_gap {
            writeln!(self.output, "{:>7}  (states may be missing here)", "")?;
        }
        let [a, b, c, d] =
            [row.added, row.changed, row.removed, row.records].map(|n| HumanCount(n).to_string());
        self.line(
            &row.run.to_string(),
            &row.time,
            [a, b, c, d, HumanBytes(row.bytes).to_string()],
        )
    }

    fn line(&mut self, run: &str, time: &str, counts: [String; 5]) -> io::Result<()> {
        write!(self.output, "{run:>7}  {time:24}")?;
        for count in counts {
            write!(self.output, " {count:>10}")?;
        }
        writeln!(self.output)
    }

    fn end(&mut self, overview: &Overview, is_verified: bool) -> io::Result<()> {
        let Overview { files, bytes, .. } = *overview;
        let faults = Vec::from_iter(overview.faults.iter().map(Error::to_string));
        if let Style::Json = self.style {
            let start = if self.has_begun { "" } else { "{\"runs\":[" };
            let faults = printable_json(&serde_json::to_string(&faults)?);
            let rest = format!(r#""files":{files},"bytes":{bytes},"verified":{is_verified}"#);
            writeln!(self.output, r#"{start}],{rest},"faults":{faults}}}"#)?;
            return self.output.flush();
        }
        let verdict = match (is_verified, faults.is_empty()) {
            (true, true) => "; all can be restored",
            (true, false) => "; only those can be restored",
            (false, _) => "",
        };
        let (runs, files) = (plural(overview.runs, "run"), plural(files, "file"));
        writeln!(
            self.output,
            "{runs} in {files} of {}{verdict}",
            HumanBytes(bytes)
        )?;
        for fault in faults {
            writeln!(self.output, "Fault: {}", printable(fault))?;
        }
        self.output.flush()
    }
}
