//! `aelmdb diff`, on environments that are not stores.

use std::fmt;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::time::Instant;

use aelmdb_mirror::{Change, Difference, Request, Role, Snapshot};
use anyhow::{Context, Result, ensure};
use indicatif::{HumanCount, ProgressBar};
use serde::Serialize;

use super::Exit;
use super::diff::Diff;
use super::mirror::show_progress;
use super::pair::Other;
use crate::console::{self, Style, plural};
use crate::endpoint::Endpoint;
use crate::interrupt;
use crate::mirror::{self, blame};
use crate::peer::{LinkError, Route, Traffic};
use crate::store::{ALL_TIMES, Access, Location, Store};

#[derive(Default, Serialize)]
struct Summary {
    added: u64,
    removed: u64,
    changed: u64,
    databases: u64,
    #[serde(flatten)]
    traffic: Traffic,
    seconds: f64,
}

/// Prints and counts the steps that lead from A to B.
struct Listing {
    output: BufWriter<StdoutLock<'static>>,
    /// The first failure to print.
    printed: io::Result<()>,
    /// The differences that come lead from B to A.
    is_reversed: bool,
    summary: Summary,
}

/// Whether the arguments ask for a comparison of records, and not of two stores' ids.
pub fn applies(args: &Diff) -> bool {
    let is_no_store = |side: &Endpoint| {
        side.local().map(Location::new).is_ok_and(|location| {
            location.exists() && Store::open(&location, Access::Read).is_err()
        })
    };
    let mut sides = [&args.pair.a].into_iter().chain(&args.pair.b);
    !args.databases.names().is_empty() || sides.any(is_no_store)
}

pub fn run(args: &Diff, style: Style) -> Result<Exit> {
    let start = Instant::now();
    let (ours, other) = args.pair.sides()?;
    let ours = Location::new(ours);
    ensure!(
        args.pair.times.range()? == ALL_TIMES,
        "--since and --until apply only when two stores are compared by their ids"
    );
    let mut listing = Listing {
        output: BufWriter::new(io::stdout().lock()),
        printed: Ok(()),
        is_reversed: args.pair.is_reversed(),
        summary: Summary::default(),
    };
    match other {
        Other::Local(path) => compare_here(args, &ours, &Location::new(path), &mut listing)?,
        Other::Served(route) => compare_with_server(args, &ours, *route, &mut listing)?,
    }

    let mut summary = listing.summary;
    summary.seconds = start.elapsed().as_secs_f64();
    if console::still_read(listing.printed.and_then(|()| listing.output.flush()))? {
        console::note(style.render(&summary)?);
    }
    Ok(
        match summary.added + summary.removed + summary.changed + summary.databases {
            0 => Exit::Success,
            _ => Exit::Mismatch,
        },
    )
}

fn compare_here(args: &Diff, a: &Location, b: &Location, listing: &mut Listing) -> Result<()> {
    let env_a = mirror::open_to_read(a)?;
    let env_b = (!b.is_same_as(a))
        .then(|| mirror::open_to_read(b))
        .transpose()?;
    let old = Snapshot::of(&env_a).map_err(|error| blame(error, a))?;
    let new = Snapshot::of(env_b.as_ref().unwrap_or(&env_a)).map_err(|error| blame(error, b))?;

    let _spinner = spinner();
    let mut compare = || {
        for difference in old.diff(&new, &args.databases.names())? {
            ensure!(!interrupt::is_requested(), LinkError::Interrupted);
            listing.add(difference?);
            if listing.printed.is_err() {
                break;
            }
        }
        Ok(())
    };
    compare().with_context(|| format!("cannot compare {a} with {b}"))
}

fn compare_with_server(
    args: &Diff,
    ours: &Location,
    route: Route,
    listing: &mut Listing,
) -> Result<()> {
    let env = mirror::open_to_read(ours)?;
    let mut request = Request::new(Role::Destination);
    request.databases = args.databases.names();
    request.dry_run = true;
    let run = mirror::with_server(route, args.pair.patience.timeout, request, |mut session| {
        session.on_progress(show_progress(spinner()));
        let list = |difference: Difference| {
            listing.add(difference);
            match &listing.printed {
                Ok(()) => Ok(()),
                Err(error) => Err(error.kind().into()),
            }
        };
        match session.compare(&env, list) {
            // The caller judges a failure to print.
            Err(_) if listing.printed.is_err() => Ok(Default::default()),
            run => run.map_err(|error| blame(error, ours)),
        }
    })?;
    listing.summary.traffic = (&run).into();
    Ok(())
}

fn spinner() -> ProgressBar {
    match console::output_is_file() {
        true => console::spinner("Comparing"),
        false => ProgressBar::hidden(),
    }
}

impl Listing {
    fn add(&mut self, Difference { database, change }: Difference) {
        let summary = &mut self.summary;
        let (word, count, key) = match (change, self.is_reversed) {
            (Change::Changed { key, .. }, _) => ("changed", &mut summary.changed, Some(key)),
            (Change::Added { key, .. }, false) | (Change::Removed { key, .. }, true) => {
                ("added", &mut summary.added, Some(key))
            }
            (Change::Removed { key, .. }, false) | (Change::Added { key, .. }, true) => {
                ("removed", &mut summary.removed, Some(key))
            }
            (Change::DatabaseAdded, false) | (Change::DatabaseRemoved, true) => {
                ("created", &mut summary.databases, None)
            }
            (Change::DatabaseRemoved, false) | (Change::DatabaseAdded, true) => {
                ("dropped", &mut summary.databases, None)
            }
        };
        *count += 1;
        if self.printed.is_ok() {
            let database = DatabaseName(database);
            self.printed = match key {
                Some(key) => writeln!(self.output, "{word}\t{database}\t{}", Escaped(key)),
                None => writeln!(self.output, "{word}\t{database}"),
            };
        }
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
        write!(f, " ({:.3} s)", self.seconds)
    }
}
