//! The list of commands, and the options that several share. Each command's own arguments are
//! in its file under `commands/`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::time::Duration;
use std::{env, process};

use anyhow::{Context, Result, ensure};
use clap::{Args, Parser, Subcommand};

use crate::time::{parse_since, parse_until};
use crate::{commands, console};

/// Mirror and compare LMDB databases, and sync sets of timestamped records such as Nostr events.
///
/// `mirror` and `diff` take any LMDB environment. `import` makes a store: a directory with an
/// AELMDB database of timestamped records, which `sync` reconciles by the Negentropy protocol.
/// Either way the cost follows the differences, and not the size of the data.
#[derive(Parser)]
#[command(name = "aelmdb", version)]
#[command(after_help = "Examples:
  aelmdb mirror /var/lib/app host:/backups/app
  aelmdb import mine events.jsonl
  aelmdb diff mine theirs
  aelmdb sync mine host:/data/store
  aelmdb export mine | head

Exit status: 0 success, 1 the two differ (diff) or the file is damaged (check), 2 trouble.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,

    /// Print the summary as one line of JSON
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
}

impl Cli {
    /// Like `parse`, whose complaints would quote an argument with its control characters.
    pub fn from_arguments() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            let mut arguments = env::args_os().map(|text| text.to_string_lossy().into_owned());
            if !error.use_stderr() || arguments.all(|text| console::printable(&text) == text) {
                error.exit();
            }
            error.to_string().lines().for_each(console::note);
            process::exit(error.exit_code())
        })
    }
}

#[derive(Subcommand)]
pub enum Command {
    Import(commands::import::Import),
    Export(commands::export::Export),
    Diff(commands::diff::Diff),
    Sync(commands::sync::Sync),
    Mirror(commands::mirror::Mirror),
    Track(commands::track::Track),
    Untrack(commands::track::Untrack),
    Serve(commands::serve::Serve),
    Stat(commands::stat::Stat),
    Check(commands::check::Check),
    Demo(commands::demo::Demo),
    Completions(commands::completions::Completions),
    Man(commands::man::Man),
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
pub struct Databases {
    /// Only this database; may be repeated. An empty name is the unnamed database
    #[arg(long = "db", value_name = "NAME")]
    names: Vec<OsString>,
}

impl Databases {
    /// Each name once, with `None` for the unnamed database. No names stand for all databases.
    pub fn names(&self) -> Vec<Option<Vec<u8>>> {
        let bytes = |name: &OsString| (!name.is_empty()).then(|| name.as_encoded_bytes().into());
        Vec::from_iter(BTreeSet::from_iter(self.names.iter().map(bytes)))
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
