//! `aelmdb status`.

use std::fmt;
use std::path::Path;
use std::time::Duration;

use aelmdb_events::text::printable;
use aelmdb_mirror::Location;
use anyhow::Result;
use clap::Args;
use serde::{Deserialize, Serialize};

use crate::console::Style;
use crate::endpoint::{Endpoint, any_path};
use crate::exit::Exit;
use crate::options::Timeout;
use crate::peer::RemoteShell;
use crate::{interrupt, time};

/// Tell when a mirror was last known to equal its source, as a monitoring probe
///
/// A follower of a quiet source keeps that time current. Exits with 1 if it is unknown or too long
/// ago, or if something else has written to the mirror since.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb status replica --max-age 30s
  aelmdb status host:/backups/app --max-age 26h")]
pub struct Status {
    /// The mirror, here or as [user@]host:path
    #[arg(value_parser = any_path())]
    dest: Endpoint,
    /// Exit with 1 if that was longer ago than this, as in 90s, 5min or 26h
    #[arg(long, value_name = "AGE", value_parser = time::parse_duration)]
    max_age: Option<Duration>,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    shell: RemoteShell,
}

#[derive(Deserialize, Serialize)]
struct Summary {
    current: bool,
    equal_at: Option<String>,
    /// By the clock of the mirror's machine.
    age_seconds: Option<f64>,
    changed: bool,
}

pub fn run(args: &Status, style: Style) -> Result<Exit> {
    let summary = match &args.dest {
        Endpoint::Remote(remote) => {
            (args.shell).ask(remote, "status", "", args.timeout.duration)?
        }
        here => look(here.local()?)?,
    };
    summary.judge(args.max_age, style)
}

/// For a client that asks from another machine.
pub fn answer(path: &Path) -> Result<Exit> {
    look(path)?.judge(None, Style::Json)
}

fn look(path: &Path) -> Result<Summary> {
    let status = Location::new(path).status(&interrupt::stop())?;
    // A time in the future is no proof of life.
    let age = (status.equal_at).map(|time| time.elapsed().unwrap_or_else(|ahead| ahead.duration()));
    Ok(Summary {
        current: false,
        equal_at: status.equal_at.map(time::show),
        age_seconds: age.map(|age| age.as_millis() as f64 / 1000.0),
        changed: status.is_changed,
    })
}

impl Summary {
    fn judge(mut self, max_age: Option<Duration>, style: Style) -> Result<Exit> {
        let limit = max_age.unwrap_or(Duration::MAX).as_secs_f64();
        self.current = !self.changed && self.age_seconds.is_some_and(|age| age <= limit);
        style.print(&self)?;
        Ok(if self.current {
            Exit::Success
        } else {
            Exit::Mismatch
        })
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (Some(time), Some(age)) = (&self.equal_at, self.age_seconds) else {
            return f.write_str("Unknown: no run of `aelmdb mirror` has left a status there");
        };
        let (verdict, remark) = match (self.changed, self.current) {
            (true, _) => ("Changed", ", but something else has written to it since"),
            (false, true) => ("OK", ""),
            (false, false) => ("Stale", ""),
        };
        let (time, age) = (printable(time), time::show_seconds(age));
        write!(
            f,
            "{verdict}: equal to its source at {time}, {age} ago{remark}"
        )
    }
}
