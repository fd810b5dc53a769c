//! `aelmdb track` and `aelmdb untrack`.

use std::fmt;

use aelmdb_events::text::plural;
use aelmdb_mirror::Mirror;
use anyhow::Result;
use clap::Args;
use serde::Serialize;

use crate::console::{self, Style, database_name, lossy};
use crate::endpoint::Endpoint;
use crate::exit::Exit;
use crate::interrupt;
use crate::options::Databases;

/// Keep a digest of every record, so that mirror and diff take time only for what differs
///
/// Programs built on AELMDB go on using the environment unchanged. Stock LMDB refuses it until
/// `aelmdb untrack`, so stop programs that use stock LMDB first. It is all one transaction.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb track /var/lib/app
  aelmdb track /var/lib/app --db users")]
pub struct Track {
    #[command(flatten)]
    pub selection: Selection,
}

/// Remove the digests that `track` added, and put back the schema that each database had
#[derive(Args)]
#[command(after_help = "Example:
  aelmdb untrack /var/lib/app")]
pub struct Untrack {
    #[command(flatten)]
    pub selection: Selection,
}

#[derive(Args)]
pub struct Selection {
    /// The environment: its directory or data file
    env: Endpoint,
    #[command(flatten)]
    databases: Databases,
}

#[derive(Serialize)]
struct Tracked {
    tracked: u64,
    already_tracked: u64,
    left: Vec<Left>,
    stock_lmdb_opens: bool,
}

/// A database that can't be tracked.
#[derive(Serialize)]
struct Left {
    name: Option<String>,
    reason: &'static str,
}

#[derive(Serialize)]
struct Untracked {
    untracked: u64,
    stock_lmdb_opens: bool,
}

pub fn track(Track { selection }: &Track, style: Style) -> Result<Exit> {
    let spinner = console::spinner("Tracking");
    let done = selection.job().track(selection.env.local()?)?;
    drop(spinner);
    let left = done.left.iter().map(|(name, reason)| Left {
        name: lossy(name),
        reason,
    });
    style.print(&Tracked {
        tracked: done.changed,
        already_tracked: done.unchanged,
        left: left.collect(),
        stock_lmdb_opens: done.stock_lmdb_opens,
    })?;
    Ok(Exit::Success)
}

pub fn untrack(Untrack { selection }: &Untrack, style: Style) -> Result<Exit> {
    let spinner = console::spinner("Untracking");
    let done = selection.job().untrack(selection.env.local()?)?;
    drop(spinner);
    style.print(&Untracked {
        untracked: done.changed,
        stock_lmdb_opens: done.stock_lmdb_opens,
    })?;
    Ok(Exit::Success)
}

impl Selection {
    fn job(&self) -> Mirror {
        let mut job = Mirror::new();
        (job.request.databases, job.stop) = (self.databases.names(), interrupt::stop());
        job
    }
}

impl fmt::Display for Tracked {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Tracked {}", plural(self.tracked, "database"))?;
        if self.already_tracked > 0 {
            write!(f, "; {} had digests already", self.already_tracked)?;
        }
        for Left { name, reason } in &self.left {
            write!(f, "\nLeft {}: {reason}", database_name(name))?;
        }
        if self.tracked + self.already_tracked > 0 {
            write!(
                f,
                "\nStock LMDB will refuse the file until `aelmdb untrack`"
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Untracked {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "Untracked {}", plural(self.untracked, "database"))?;
        f.write_str(match self.stock_lmdb_opens {
            true => "Stock LMDB can open the file",
            false => "Stock LMDB still refuses the file, which has databases with aggregates",
        })
    }
}
