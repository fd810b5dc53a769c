//! `aelmdb diff`.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::time::Instant;

use aelmdb_events::text::Hex;
use aelmdb_events::{Access, Differences, IdList, Store};
use aelmdb_mirror::Location;
use anyhow::{Result, bail};
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use super::diff_environments;
use crate::console::{self, Style, Traffic};
use crate::exit::Exit;
use crate::options::Databases;
use crate::pair::Pair;

/// List the differences between two stores, or between any two LMDB environments
///
/// For stores it prints `have ID` for a record only in A and `need ID` for one only in B. For other
/// environments it prints the steps from A to B: `added`, `removed` or `changed`, a database and a
/// key. A summary goes to standard error. Exits with 0 if the two are the same, 1 if they differ and 2 on trouble.
#[derive(Args)]
#[command(
    override_usage = "aelmdb diff [OPTIONS] <A> <B>\n       aelmdb diff [OPTIONS] <A> --via <COMMAND>"
)]
#[command(after_help = "Examples:
  aelmdb diff mine theirs
  aelmdb diff backup /var/lib/app --db users
  aelmdb diff mine host:/data/store --since 2024-03-01
  aelmdb diff mine wss://relay.example")]
pub struct Diff {
    #[command(flatten)]
    pub pair: Pair,
    #[command(flatten)]
    pub databases: Databases,
    /// Check both files and read every record, trusting no digest. Stores too are compared by
    /// their records, and not by their ids
    #[arg(long)]
    pub verify: bool,
}

#[derive(Serialize)]
struct Summary {
    have: u64,
    need: u64,
    #[serde(flatten)]
    traffic: Traffic,
    seconds: f64,
}

pub fn run(args: &Diff, style: Style) -> Result<Exit> {
    let start = Instant::now();
    #[cfg(feature = "nostr")]
    if let Some(with_relay) = crate::nostr::WithRelay::of(&args.pair)? {
        anyhow::ensure!(
            args.databases.names().is_empty(),
            "--db does not apply to a relay"
        );
        anyhow::ensure!(!args.verify, "--verify does not apply to a relay");
        return report(args, with_relay.compare()?, start, style);
    }
    if args.verify || !args.databases.names().is_empty() || !are_stores(&args.pair)? {
        return diff_environments::run(&args.pair, &args.databases, args.verify, style);
    }
    let times = args.pair.times.range()?;
    let found = args
        .pair
        .connect(Access::Read, Access::Read, |store, peer| {
            let _spinner = console::spinner("Comparing");
            peer.compare(store, &times)
        })?;
    report(args, found, start, style)
}

/// Whether the sides on this machine are stores. If none is another environment, each must exist.
fn are_stores(pair: &Pair) -> Result<bool> {
    let sides = [&pair.a].into_iter().chain(&pair.b);
    let paths = sides.filter_map(|side| side.local().ok());
    let (existing, missing): (Vec<_>, Vec<_>) =
        paths.partition(|path| Location::new(path).exists());
    for path in existing {
        if !Store::is_at(path)? {
            return Ok(false);
        }
    }
    match missing.first().map(|path| path.display()) {
        Some(path) => bail!("no store at {path}, nor any LMDB environment; check the path"),
        None => Ok(true),
    }
}

/// Prints the ids that only our side has, and those that only the other has.
fn report(
    args: &Diff,
    (found, traffic): (Differences, aelmdb_events::Traffic),
    start: Instant,
    style: Style,
) -> Result<Exit> {
    let (have, need) = args.pair.orient((found.have, found.need));
    let summary = Summary {
        have: have.count(),
        need: need.count(),
        traffic: traffic.into(),
        seconds: start.elapsed().as_secs_f64(),
    };

    if print("have", have)? && print("need", need)? {
        console::note(style.render(&summary)?);
    }
    Ok(if summary.have + summary.need == 0 {
        Exit::Success
    } else {
        Exit::Mismatch
    })
}

/// Returns whether the output is still being read.
fn print(label: &str, mut ids: IdList) -> Result<bool> {
    let mut output = BufWriter::new(io::stdout().lock());
    for chunk in ids.chunks(8192) {
        let mut lines = chunk?.into_iter();
        let printed = lines.try_for_each(|id| writeln!(output, "{label} {}", Hex(&id)));
        if !console::still_read(printed)? {
            return Ok(false);
        }
    }
    console::still_read(output.flush())
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} only in A, {} only in B ({}, {:.3} s)",
            HumanCount(self.have),
            HumanCount(self.need),
            self.traffic,
            self.seconds
        )
    }
}
