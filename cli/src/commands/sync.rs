//! `aelmdb sync`.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Instant;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use indicatif::HumanCount;
use serde::Serialize;

use super::Exit;
use super::pair::Pair;
use crate::console::{self, Style, plural};
use crate::peer::{Client, IdList, Traffic};
use crate::record_text::Hex;
use crate::store::{Access, Added, Store};

/// Copy to each of two stores the records that it lacks
///
/// No record is ever deleted. An interrupted sync keeps what it has committed, and the next finishes.
#[derive(Args)]
#[command(
    override_usage = "aelmdb sync [OPTIONS] <A> <B>\n       aelmdb sync [OPTIONS] <A> --via <COMMAND>"
)]
#[command(after_help = "Examples:
  aelmdb sync mine theirs
  aelmdb sync mine host:/data/store --direction pull
  aelmdb sync mine theirs --since 2024-03-01 --until 2024-03-31 --dry-run
  aelmdb sync mine wss://relay.example --filter '{\"kinds\":[1]}'")]
pub struct Sync {
    #[command(flatten)]
    pub pair: Pair,
    /// Which way to copy
    #[arg(long, value_enum, default_value_t = Direction::Both)]
    pub direction: Direction,
    /// Count what would be copied, and change nothing
    #[arg(long, short = 'n')]
    pub dry_run: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Direction {
    /// From A to B and from B to A
    Both,
    /// From A to B
    #[value(alias = "up")]
    Push,
    /// From B to A
    #[value(alias = "down")]
    Pull,
}

#[derive(Serialize)]
pub struct Summary {
    pub pushed: u64,
    pub pulled: u64,
    pub conflicts: u64,
    pub dry_run: bool,
    #[serde(flatten)]
    pub traffic: Traffic,
    pub seconds: f64,
}

pub fn run(args: &Sync, style: Style) -> Result<Exit> {
    #[cfg(feature = "nostr")]
    if let Some(with_relay) = crate::nostr::client::WithRelay::of(&args.pair)? {
        return with_relay.sync(args, style);
    }
    let start = Instant::now();
    let times = args.pair.times.range()?;
    let (access_a, access_b) = match args.direction {
        _ if args.dry_run => (Access::Read, Access::Read),
        Direction::Both => (Access::Create, Access::Create),
        Direction::Push => (Access::Read, Access::Create),
        Direction::Pull => (Access::Create, Access::Read),
    };
    let (added, traffic) = args.pair.connect(access_a, access_b, |store, client| {
        copy_differences(args, &times, store, client)
    })?;
    let (pushed, pulled) = args.pair.orient(added);

    let mut conflicts = [pushed.conflicts, pulled.conflicts].concat();
    conflicts.sort_unstable();
    conflicts.dedup();
    style.print(&Summary {
        pushed: pushed.count,
        pulled: pulled.count,
        conflicts: conflicts.len() as u64,
        dry_run: args.dry_run,
        traffic,
        seconds: start.elapsed().as_secs_f64(),
    })?;
    if let Some(first) = conflicts.first() {
        bail!(
            "the stores hold {} under different timestamps, such as {}; each kept its own. \
             Export the store that is wrong, correct it and import it into a new one",
            plural(conflicts.len() as u64, "id"),
            Hex(first)
        );
    }
    Ok(Exit::Success)
}

/// Returns what was added to the peer's store and to ours.
fn copy_differences(
    args: &Sync,
    times: &RangeInclusive<u64>,
    store: &Store,
    client: &mut Client,
) -> Result<(Added, Added)> {
    let spinner = console::spinner("Comparing");
    let (have, need) = client.reconcile(store, times)?;
    drop(spinner);

    let (sends, takes) = args.pair.orient((
        args.direction != Direction::Pull,
        args.direction != Direction::Push,
    ));
    let planned = |is_copied, ids: &IdList| Added {
        count: if is_copied { ids.count() } else { 0 },
        ..Added::default()
    };
    let (mut pushed, mut pulled) = (planned(sends, &have), planned(takes, &need));
    if args.dry_run {
        return Ok((pushed, pulled));
    }

    let bar = console::record_bar("Copying", pushed.count + pulled.count);
    // Pushing comes first, so that a read-only peer's refusal finds nothing changed.
    if sends {
        pushed = client.push(store, have, &bar)?;
    }
    if takes {
        pulled = client.pull(store, need, times, &bar)?;
    }
    Ok((pushed, pulled))
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "{} {} to B and {} to A ({}, {:.3} s)",
            if self.dry_run { "Would copy" } else { "Copied" },
            plural(self.pushed, "record"),
            HumanCount(self.pulled),
            self.traffic,
            self.seconds
        )
    }
}
