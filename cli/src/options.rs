//! The options that several commands share.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::time::{parse_retention, parse_since, parse_until};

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

#[derive(Args, Clone, Default, Hash)]
pub struct Keeping {
    /// Also keep each run that changes the mirror in this directory, on the mirror's machine
    #[arg(long, value_name = "DIR")]
    pub history: Option<PathBuf>,
    /// With --history: keep only what any moment of this long ago or later needs, as in 30d or 12h
    #[arg(long, value_name = "AGE", requires = "history", value_parser = parse_retention)]
    pub keep: Option<Duration>,
}

impl Keeping {
    pub fn to_history(&self) -> Option<aelmdb_mirror::History> {
        let mut history = aelmdb_mirror::History::new(self.history.as_ref()?);
        history.keep = self.keep;
        Some(history)
    }

    /// The option that hands the retention on to `serve`.
    pub fn keep_option(&self) -> Option<String> {
        (self.keep).map(|keep| format!("--keep={}s", keep.as_secs_f64()))
    }
}

#[derive(Args)]
pub struct Timeout {
    /// Give up on a peer that is silent for this long
    #[arg(id = "timeout", long, value_name = "SECONDS")]
    #[arg(default_value = "30", value_parser = parse_seconds)]
    pub duration: Duration,
}

pub fn parse_seconds(text: &str) -> Result<Duration> {
    let seconds = text.parse().ok().filter(|seconds| *seconds > 0.0);
    seconds
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .context("expected a number of seconds above 0")
}
