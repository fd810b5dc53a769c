//! The command line and its help.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::time::{parse_since, parse_until};

/// Import, compare and sync sets of timestamped records, such as Nostr events.
///
/// A store is a directory that holds an AELMDB database. Two stores find their differences with
/// the Negentropy protocol, at a cost that follows the differences and not the size of the stores.
#[derive(Parser)]
#[command(name = "aelmdb", version)]
#[command(after_help = "Examples:
  aelmdb import mine events.jsonl
  aelmdb diff mine theirs
  aelmdb sync mine --via 'ssh host aelmdb serve /data/store'
  aelmdb export mine | head

Exit status: 0 success, 1 the stores differ (diff) or the file is damaged (check), 2 trouble.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// Print the summary as one line of JSON
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    Import(Import),
    Export(Export),
    Diff(Diff),
    Sync(Sync),
    Serve(Serve),
    Stat(Stat),
    Check(Check),
    Demo(Demo),
}

/// Add the records of a file to a store, creating it if need be
///
/// Reads JSON Lines with `id` and `created_at`, a JSON array of such events, ["EVENT", sub, {...}]
/// lines, and CSV or TSV of timestamp and id. An invalid line leaves the store as it was.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb import mine events.jsonl
  gzip -dc events.csv.gz | aelmdb import mine - --skip-invalid")]
pub struct Import {
    /// The store's directory
    pub store: PathBuf,
    /// The file to read, or - for standard input
    pub file: PathBuf,
    /// Count invalid lines and go on
    #[arg(long)]
    pub skip_invalid: bool,
}

/// Print one payload a line, oldest first
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb export mine > events.jsonl
  aelmdb export mine --since 2024-03-01 | aelmdb import recent -")]
pub struct Export {
    /// The store's directory
    pub store: PathBuf,
    #[command(flatten)]
    pub times: Times,
}

/// List the ids that only one of two stores has
///
/// Prints `have ID` for a record only in A and `need ID` for one only in B, and a summary on
/// standard error. Exits with 0 if the stores are the same, 1 if they differ and 2 on trouble.
#[derive(Args)]
#[command(
    override_usage = "aelmdb diff [OPTIONS] <A> <B>\n       aelmdb diff [OPTIONS] <A> --via <COMMAND>"
)]
#[command(after_help = "Examples:
  aelmdb diff mine theirs
  aelmdb diff mine --via 'ssh host aelmdb serve /data/store' --since 2024-03-01")]
pub struct Diff {
    #[command(flatten)]
    pub pair: Pair,
}

/// Copy to each of two stores the records that it lacks
///
/// Nothing is ever deleted or replaced. An interrupted sync keeps what it has copied.
#[derive(Args)]
#[command(
    override_usage = "aelmdb sync [OPTIONS] <A> <B>\n       aelmdb sync [OPTIONS] <A> --via <COMMAND>"
)]
#[command(after_help = "Examples:
  aelmdb sync mine theirs
  aelmdb sync mine --via 'ssh host aelmdb serve /data/store' --direction pull
  aelmdb sync mine theirs --since 2024-03-01 --until 2024-03-31 --dry-run")]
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

/// Be the other end of `sync --via` or `diff --via`, on standard input and output
#[derive(Args)]
#[command(after_help = "Example:
  aelmdb sync mine --via 'ssh host aelmdb serve --read-only /data/store' --direction pull")]
pub struct Serve {
    /// The store's directory
    pub store: PathBuf,
    /// Refuse to take records
    #[arg(long)]
    pub read_only: bool,
    #[command(flatten)]
    pub patience: Patience,
}

/// Show the counts, time span, fingerprint and size of a store, or of any LMDB file
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb stat mine
  aelmdb stat --json /var/lib/app/data.mdb")]
pub struct Stat {
    /// A store, or an LMDB directory or file
    pub store: PathBuf,
}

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

/// Build two replicas in a temporary directory and reconcile them
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb demo
  aelmdb demo --records 10000000 --differences 10")]
pub struct Demo {
    /// Records in each replica
    #[arg(long, value_name = "COUNT", default_value_t = 1_000_000)]
    pub records: u32,
    /// Records of each replica that the other lacks
    #[arg(long, value_name = "COUNT", default_value_t = 1000)]
    pub differences: u32,
}

/// Two stores and the part of them to compare.
#[derive(Args)]
pub struct Pair {
    /// The first store
    pub a: PathBuf,
    /// The second store
    #[arg(required_unless_present = "via")]
    pub b: Option<PathBuf>,
    /// Reach the second store through a shell command that runs `aelmdb serve`
    #[arg(long, value_name = "COMMAND", conflicts_with = "b")]
    pub via: Option<String>,
    #[command(flatten)]
    pub times: Times,
    #[command(flatten)]
    pub patience: Patience,
}

#[derive(Args)]
pub struct Times {
    /// Only records from this time on: Unix time, or an ISO date or date and time (UTC by default)
    #[arg(long, value_name = "TIME", value_parser = parse_since)]
    since: Option<u64>,
    /// Only records up to and including this time; a date includes its whole day
    #[arg(long, value_name = "TIME", value_parser = parse_until)]
    until: Option<u64>,
}

impl Times {
    pub fn range(&self) -> Result<RangeInclusive<u64>> {
        let (since, until) = (self.since.unwrap_or(0), self.until.unwrap_or(u64::MAX));
        ensure!(
            since <= until,
            "--since ({since}) is after --until ({until}); swap them"
        );
        Ok(since..=until)
    }
}

#[derive(Args)]
pub struct Patience {
    /// Give up on a peer that is silent for this long
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = parse_seconds)]
    pub timeout: Duration,
}

fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().filter(|seconds| *seconds > 0.0);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .context("expected a number of seconds above 0")
}
