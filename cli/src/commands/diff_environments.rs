//! `aelmdb diff`, on environments that are not stores.

use std::fmt;
use std::io::{self, Write};
use std::time::Instant;

use aelmdb::Environment;
use aelmdb_mirror::{Change, Difference, Error, Request, Role, Snapshot, diagnose};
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
use crate::spool::Spool;
use crate::store::{ALL_TIMES, Location, Store, Tries, is_overtaken};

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
    output: Spool,
    /// The first failure to print.
    printed: io::Result<()>,
    /// The differences that come lead from B to A.
    is_reversed: bool,
    summary: Summary,
}

/// Whether the arguments ask for a comparison of records, and not of two stores' ids.
pub fn applies(args: &Diff) -> bool {
    let is_no_store = |side: &Endpoint| {
        let location = side.local().map(Location::new);
        location.is_ok_and(|location| location.exists() && !Store::is_at(&location))
    };
    let mut sides = [&args.pair.a].into_iter().chain(&args.pair.b);
    args.verify || !args.databases.names().is_empty() || sides.any(is_no_store)
}

pub fn run(args: &Diff, style: Style) -> Result<Exit> {
    let start = Instant::now();
    ensure!(
        args.pair.times.range()? == ALL_TIMES,
        "--since and --until apply only when two stores are compared by their ids"
    );
    let mut listing = Listing {
        output: Spool::new(args.pair.patience.timeout / 2),
        printed: Ok(()),
        is_reversed: args.pair.is_reversed(),
        summary: Summary::default(),
    };
    let mut tries = Tries::default();
    while let Err(error) = compare(args, &mut listing, &tries) {
        if !is_overtaken(&error) {
            return Err(error);
        }
        if tries.count() || !listing.take_back() {
            return Err(Tries::refusal().context("cannot compare the two"));
        }
        tries.pause()?;
    }

    let mut summary = listing.summary;
    summary.seconds = start.elapsed().as_secs_f64();
    if console::still_read(listing.printed.and_then(|()| listing.output.finish()))? {
        console::note(style.render(&summary)?);
    }
    Ok(
        match summary.added + summary.removed + summary.changed + summary.databases {
            0 => Exit::Success,
            _ => Exit::Mismatch,
        },
    )
}

fn compare(args: &Diff, listing: &mut Listing, tries: &Tries) -> Result<()> {
    let open = |location: &Location| mirror::open_to_read(location, tries.presence(true));
    let (ours, other) = args.pair.sides()?;
    let ours = Location::new(ours);
    let env = open(&ours)?;
    match other {
        Other::Local(path) => {
            let other = Location::new(path);
            let its_env = (!other.is_same_as(&ours)).then(|| open(&other));
            let its_env = its_env.transpose()?;
            let sides = [(&env, &ours), (its_env.as_ref().unwrap_or(&env), &other)];
            compare_here(args, sides, listing)
        }
        Other::Served(route) => compare_with_server(args, &env, &ours, *route, listing),
    }
}

fn compare_here(
    args: &Diff,
    sides: [(&Environment, &Location); 2],
    listing: &mut Listing,
) -> Result<()> {
    let take = |(env, location)| {
        Snapshot::to_compare(env, args.verify)
            .map_err(|error| blame(diagnose(env, error), location))
    };
    let _spinner = spinner();
    let (old, new) = (take(sides[0])?, take(sides[1])?);
    let mut compare = move || {
        for difference in old.diff(&new, &args.databases.names())? {
            if interrupt::is_requested() {
                return Err(Error::Io(LinkError::Interrupted.into()));
            }
            listing.add(difference?);
            if listing.printed.is_err() {
                break;
            }
        }
        Ok(())
    };
    let Err(mut error) = compare() else {
        return Ok(());
    };
    drop(compare);
    for (env, location) in sides {
        error = diagnose(env, error);
        if let Error::Damaged(_) = error {
            return Err(blame(error, location));
        }
    }
    let [(_, a), (_, b)] = sides;
    Err(error).with_context(|| format!("cannot compare {a} with {b}"))
}

fn compare_with_server(
    args: &Diff,
    env: &Environment,
    ours: &Location,
    route: Route,
    listing: &mut Listing,
) -> Result<()> {
    let mut request = Request::new(Role::Destination);
    request.databases = args.databases.names();
    request.dry_run = true;
    request.verify = args.verify;
    let run = mirror::with_server(route, args.pair.patience.timeout, request, |mut session| {
        let spinner = spinner();
        session.on_progress(show_progress(&spinner));
        loop {
            let list = |difference: Difference| {
                listing.add(difference);
                match &listing.printed {
                    Ok(()) => Ok(()),
                    Err(error) => Err(error.kind().into()),
                }
            };
            match session.compare(env, list) {
                // The caller judges a failure to print.
                Err(_) if listing.printed.is_err() => return Ok(Default::default()),
                // The server decides how often it tries again.
                Err(Error::Overtaken) if session.is_open() && listing.take_back() => {}
                Err(error) => {
                    session.refuse(&error.to_string());
                    return Err(blame(error, ours));
                }
                Ok(run) => return Ok(run),
            }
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
    /// Starts afresh, unless a line has been printed.
    fn take_back(&mut self) -> bool {
        self.summary = Summary::default();
        self.output.take_back()
    }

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
