//! `aelmdb diff`, on environments that are not stores.

use std::fmt;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::time::Instant;

use aelmdb_events::ALL_TIMES;
use aelmdb_events::text::plural;
use aelmdb_mirror::{Change, Difference, Listing, Mirror, Report};
use anyhow::{Result, ensure};
use indicatif::{HumanCount, ProgressBar};
use serde::Serialize;

use crate::console::{self, Style, Traffic};
use crate::exit::Exit;
use crate::interrupt;
use crate::mirror_report::{self, Scans, Spinner};
use crate::options::Databases;
use crate::pair::{Other, Pair};
use crate::spool::Spool;

#[derive(Serialize)]
struct Summary {
    added: u64,
    removed: u64,
    changed: u64,
    databases: u64,
    #[serde(flatten)]
    traffic: Traffic,
    seconds: f64,
    #[serde(flatten)]
    scans: Scans,
    #[serde(skip)]
    scan_remark: &'static str,
}

/// Prints the steps that lead from A to B.
struct Printer {
    output: Spool,
    /// The first failure to print.
    printed: io::Result<()>,
    /// The differences that come lead from B to A.
    is_reversed: bool,
}

pub fn run(pair: &Pair, databases: &Databases, verify: bool, style: Style) -> Result<Exit> {
    let start = Instant::now();
    ensure!(
        pair.times.range()? == ALL_TIMES,
        "--since and --until apply only when two stores are compared by their ids"
    );
    let mut job = Mirror::new();
    (job.timeout, job.stop) = (pair.timeout.duration, interrupt::stop());
    (job.request.databases, job.request.verify) = (databases.names(), verify);
    let mut printer = Printer {
        output: Spool::new(job.timeout / 2),
        printed: Ok(()),
        is_reversed: pair.is_reversed(),
    };
    let mut run = compare(&job, pair, &mut printer)?;

    (run.added, run.removed) = pair.orient((run.added, run.removed));
    (run.source_scan, run.destination_scan) = pair.orient((run.source_scan, run.destination_scan));
    let summary = Summary {
        added: run.added,
        removed: run.removed,
        changed: run.changed,
        databases: run.databases,
        traffic: (&run).into(),
        seconds: start.elapsed().as_secs_f64(),
        scans: (&run).into(),
        scan_remark: mirror_report::scan_remark(&run),
    };
    if console::still_read(printer.printed.and_then(|()| printer.output.finish()))? {
        console::note(style.render(&summary)?);
    }
    Ok(
        match run.added + run.removed + run.changed + run.databases {
            0 => Exit::Success,
            _ => Exit::Mismatch,
        },
    )
}

fn compare(job: &Mirror, pair: &Pair, printer: &mut Printer) -> Result<aelmdb_mirror::Summary> {
    Ok(match pair.sides()? {
        (ours, Other::Local(other)) => {
            let _spinner = spinner();
            job.diff(ours, other, printer)?
        }
        (ours, Other::Served(server)) => {
            let mut shown = None;
            job.diff_remote(ours, *server, printer, |report| match (report, &shown) {
                (Report::Connected, _) => shown = Some(Spinner::new(spinner())),
                (Report::Progress(run), Some(spinner)) => spinner.show(run),
                _ => {}
            })?
        }
    })
}

fn spinner() -> ProgressBar {
    match console::output_is_file() {
        true => console::spinner("Comparing"),
        false => ProgressBar::hidden(),
    }
}

impl Listing for Printer {
    fn add(&mut self, Difference { database, change }: Difference) -> ControlFlow<()> {
        let (word, key) = match (change, self.is_reversed) {
            (Change::Changed { key, .. }, _) => ("changed", Some(key)),
            (Change::Added { key, .. }, false) | (Change::Removed { key, .. }, true) => {
                ("added", Some(key))
            }
            (Change::Removed { key, .. }, false) | (Change::Added { key, .. }, true) => {
                ("removed", Some(key))
            }
            (Change::DatabaseAdded, false) | (Change::DatabaseRemoved, true) => ("created", None),
            (Change::DatabaseRemoved, false) | (Change::DatabaseAdded, true) => ("dropped", None),
        };
        let database = DatabaseName(database);
        self.printed = match key {
            Some(key) => writeln!(self.output, "{word}\t{database}\t{}", Escaped(key)),
            None => writeln!(self.output, "{word}\t{database}"),
        };
        match self.printed {
            Ok(()) => ControlFlow::Continue(()),
            Err(_) => ControlFlow::Break(()),
        }
    }

    fn take_back(&mut self) -> bool {
        self.output.take_back()
    }
}

struct DatabaseName<'a>(Option<&'a [u8]>);

impl fmt::Display for DatabaseName<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            None => f.write_str("(unnamed)"),
            Some(b"(unnamed)") => f.write_str("\\x28unnamed)"),
            Some(name) => Escaped(name).fmt(f),
        }
    }
}

/// Bytes as printable ASCII, from which they can be recovered.
struct Escaped<'a>(&'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| match byte {
            b'\\' => f.write_str("\\\\"),
            b' '..=b'~' => char::from(byte).fmt(f),
            _ => write!(f, "\\x{byte:02x}"),
        })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "From A to B: {} added, {} changed, {} removed",
            plural(self.added, "record"),
            HumanCount(self.changed),
            HumanCount(self.removed)
        )?;
        if self.databases > 0 {
            write!(
                f,
                "; {} created or dropped",
                plural(self.databases, "database")
            )?;
        }
        write!(f, " ({:.3} s){}", self.seconds, self.scan_remark)
    }
}
