//! `aelmdb sync`.

use std::time::Instant;

use aelmdb_events::text::{Hex, plural};
use aelmdb_events::{Access, SyncOptions};
use anyhow::{Result, bail};
use clap::{Args, ValueEnum};

use crate::console::{self, Style};
use crate::exit::Exit;
use crate::pair::Pair;
use crate::sync_summary::Summary;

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

impl Sync {
    /// The direction as the side on this machine sees it.
    fn our_direction(&self) -> aelmdb_events::Direction {
        use aelmdb_events::Direction::{Both, Pull, Push};
        match (self.direction, self.pair.is_reversed()) {
            (Direction::Both, _) => Both,
            (Direction::Push, false) | (Direction::Pull, true) => Push,
            (Direction::Pull, false) | (Direction::Push, true) => Pull,
        }
    }
}

pub fn run(args: &Sync, style: Style) -> Result<Exit> {
    #[cfg(feature = "nostr")]
    if let Some(with_relay) = crate::nostr::WithRelay::of(&args.pair)? {
        return with_relay.sync(args.our_direction(), args.dry_run, style);
    }
    let start = Instant::now();
    let mut options = SyncOptions::default();
    options.times = args.pair.times.range()?;
    (options.direction, options.dry_run) = (args.our_direction(), args.dry_run);
    let (access_a, access_b) = match args.direction {
        _ if args.dry_run => (Access::Read, Access::Read),
        Direction::Both => (Access::Create, Access::Create),
        Direction::Push => (Access::Read, Access::Create),
        Direction::Pull => (Access::Create, Access::Read),
    };
    let synced = args.pair.connect(access_a, access_b, |store, peer| {
        let progress = console::progress("Copying", console::spinner("Comparing"));
        peer.sync(store, &options, progress)
    })?;
    let (pushed, pulled) = args.pair.orient((synced.pushed, synced.pulled));
    let conflicts = synced.conflicts;
    style.print(&Summary {
        pushed,
        pulled,
        conflicts: conflicts.len() as u64,
        dry_run: args.dry_run,
        traffic: synced.traffic.into(),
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
