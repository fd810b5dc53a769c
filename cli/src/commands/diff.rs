//! `aelmdb diff`.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use super::pair::Pair;
use super::{Exit, diff_environments};
use crate::args::Databases;
use crate::console::{self, Style};
use crate::peer::{IdList, Traffic};
use crate::record_text::Hex;
use crate::store::{Access, Location};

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
    if let Some(with_relay) = crate::nostr::client::WithRelay::of(&args.pair)? {
        ensure!(
            args.databases.names().is_empty(),
            "--db does not apply to a relay"
        );
        ensure!(!args.verify, "--verify does not apply to a relay");
        return report(args, with_relay.compare()?, start, style);
    }
    if diff_environments::applies(args) {
        return diff_environments::run(args, style);
    }
    for side in [&args.pair.a].into_iter().chain(&args.pair.b) {
        if let Ok(location) = side.local().map(Location::new) {
            ensure!(
                location.exists(),
                "no store at {location}, nor any LMDB environment; check the path"
            );
        }
    }
    let times = args.pair.times.range()?;
    let found = args
        .pair
        .connect(Access::Read, Access::Read, |store, client| {
            let _spinner = console::spinner("Comparing");
            client.reconcile(store, &times)
        })?;
    report(args, found, start, style)
}

/// Prints the ids that only our side has, and those that only the other has.
fn report(
    args: &Diff,
    ((ours, theirs), traffic): ((IdList, IdList), Traffic),
    start: Instant,
    style: Style,
) -> Result<Exit> {
    let (have, need) = args.pair.orient((ours, theirs));
    let summary = Summary {
        have: have.count(),
        need: need.count(),
        traffic,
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
