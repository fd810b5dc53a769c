//! `aelmdb mirror`.

use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use aelmdb_mirror::{Request, Role, Session};
use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use indicatif::{HumanBytes, HumanCount};
use serde::Serialize;

use super::Exit;
use crate::args::{Databases, Patience};
use crate::console::{self, Style, plural};
use crate::endpoint::Endpoint;
use crate::interrupt;
use crate::mirror::{self, OnRun, Unrepeatable};
use crate::peer::{LinkError, RemoteShell, Traffic};
use crate::store::Location;

/// The wait before reconnecting doubles from the first of these to the second.
const RETRY_DELAYS: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(16));

/// Make DEST an exact copy of any LMDB environment, sending only what differs
///
/// DEST gets the databases, flags and records of one snapshot of SOURCE, in one transaction, and
/// loses whatever SOURCE lacks. Both may be in use meanwhile. After `aelmdb track SOURCE`, the
/// time too follows the differences and not the size.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb mirror /var/lib/app backup
  aelmdb mirror /var/lib/app host:/backups/app --db users --db orders
  aelmdb mirror --follow host:/var/lib/app replica")]
pub struct Mirror {
    /// The environment to copy: its directory or data file, here or as [user@]host:path
    source: Endpoint,
    /// The copy, which is created if it is missing
    dest: Endpoint,
    #[command(flatten)]
    databases: Databases,
    /// Count what would change, and change nothing
    #[arg(long, short = 'n')]
    dry_run: bool,
    /// Go on after each commit of SOURCE, and reconnect if the link is lost
    #[arg(long, short = 'f', conflicts_with = "dry_run")]
    follow: bool,
    /// Replace data in DEST that an earlier mirror did not put there
    #[arg(long)]
    overwrite: bool,
    /// Check both files and hash every record, trusting no digest; mend what is damaged in DEST
    #[arg(long)]
    verify: bool,
    /// Give DEST no digests or other aggregates, so that stock LMDB reads it
    #[arg(long)]
    plain: bool,
    /// Make DEST a single file and not a directory, whatever its name
    #[arg(long)]
    single_file: bool,
    /// Refuse a DEST that something else has written since the last run
    #[arg(long)]
    if_unchanged: bool,
    /// Refuse a run that would remove more than this many records
    #[arg(long, value_name = "N")]
    max_delete: Option<u64>,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    shell: RemoteShell,
}

#[derive(Serialize)]
struct Summary {
    added: u64,
    removed: u64,
    changed: u64,
    databases: u64,
    dry_run: bool,
    #[serde(flatten)]
    traffic: Traffic,
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds: Option<f64>,
}

pub fn run(args: &Mirror, style: Style) -> Result<Exit> {
    ensure!(
        args.dest != Endpoint::Local("-".into()),
        "DEST can't be standard output; for a file named `-`, write ./-"
    );
    match args.follow {
        true => args.follow(style),
        false => args.copy_once(style),
    }
    .with_context(|| format!("cannot mirror {} to {}", args.source, args.dest))?;
    Ok(Exit::Success)
}

impl Mirror {
    fn copy_once(&self, style: Style) -> Result<()> {
        let start = Instant::now();
        let mut counts = aelmdb_mirror::Summary::default();
        self.connect(&mut false, &mut |run| {
            counts = *run;
            Ok(())
        })?;
        style.print(&self.summary(&counts, Some(start.elapsed())))
    }

    /// Prints a summary of the first run, and of each later one that changes something.
    fn follow(&self, style: Style) -> Result<()> {
        let (mut has_connected, mut has_run, mut delay) = (false, false, RETRY_DELAYS.0);
        loop {
            let outcome = self.connect(&mut has_connected, &mut |run| {
                delay = RETRY_DELAYS.0;
                if !has_run || run.added + run.removed + run.changed + run.databases > 0 {
                    style.print(&self.summary(run, None))?;
                }
                has_run = true;
                Ok(())
            });
            match outcome {
                Err(error) if has_connected && is_lost_link(&error) => {
                    console::note(format_args!("aelmdb: {error:#}; reconnecting in {delay:?}"));
                }
                outcome => return outcome,
            }
            let start = Instant::now();
            while start.elapsed() < delay {
                ensure!(!interrupt::is_requested(), LinkError::Interrupted);
                thread::sleep(interrupt::POLL.min(delay / 4));
            }
            delay = RETRY_DELAYS.1.min(delay * 2);
        }
    }

    /// Holds one session, to its end.
    fn connect(&self, has_connected: &mut bool, on_run: OnRun) -> Result<()> {
        let timeout = self.patience.timeout;
        let mut play = |mut session: Session, location: &Location| {
            *has_connected = true;
            // Only now, since it would write over a password prompt.
            let spinner = console::spinner("Mirroring");
            session.on_progress(show_progress(&spinner));
            let outcome = mirror::take_part(session, location, timeout, &mut |run| {
                spinner.finish_and_clear();
                on_run(run)
            });
            spinner.finish_and_clear();
            outcome
        };
        match (&self.source, &self.shaped_dest()) {
            (Endpoint::Local(source), Endpoint::Local(dest)) => {
                let request = self.request(Role::Destination);
                let dest = mirror::locate_mirror(dest, &request)?;
                let source = existing(source)?;
                ensure!(!source.is_same_as(&dest), "they are the same environment");
                mirror::with_local_source(&source, timeout, request, |session| play(session, &dest))
            }
            (Endpoint::Remote(source), Endpoint::Local(dest)) => {
                let request = self.request(Role::Destination);
                let dest = mirror::locate_mirror(dest, &request)?;
                let route = self.shell.route(source, timeout);
                mirror::with_server(route, timeout, request, |session| play(session, &dest))
            }
            (Endpoint::Local(source), Endpoint::Remote(dest)) => {
                let route = self.shell.route(dest, timeout);
                let (source, request) = (existing(source)?, self.request(Role::Source));
                mirror::with_server(route, timeout, request, |session| play(session, &source))
            }
            (Endpoint::Remote(_), Endpoint::Remote(_)) => {
                bail!("one of them must be on this machine; run the command on either host")
            }
            _ => bail!("a relay is no LMDB environment; `aelmdb sync` talks to relays"),
        }
    }

    /// The copy of a directory is a directory, even under a name such as `backup.mdb`.
    fn shaped_dest(&self) -> Endpoint {
        let mut dest = self.dest.clone();
        let is_directory = !self.single_file && self.source.local().is_ok_and(Path::is_dir);
        match (is_directory, &mut dest) {
            (true, Endpoint::Local(path)) => path.push(""),
            (true, Endpoint::Remote(remote)) if remote.path.ends_with(".mdb") => remote.path += "/",
            _ => {}
        }
        dest
    }

    fn request(&self, role: Role) -> Request {
        let mut request = Request::new(role);
        request.databases = self.databases.names();
        request.dry_run = self.dry_run;
        request.follow = self.follow;
        request.overwrite = self.overwrite;
        request.verify = self.verify;
        request.plain = self.plain;
        request.single_file = self.single_file;
        request.if_unchanged = self.if_unchanged;
        request.max_delete = self.max_delete;
        request
    }

    fn summary(&self, run: &aelmdb_mirror::Summary, time: Option<Duration>) -> Summary {
        Summary {
            added: run.added,
            removed: run.removed,
            changed: run.changed,
            databases: run.databases,
            dry_run: self.dry_run,
            traffic: run.into(),
            seconds: time.map(|time| time.as_secs_f64()),
        }
    }
}

fn existing(path: &Path) -> Result<Location> {
    let location = Location::new(path);
    mirror::ensure_exists(&location).map(|()| location)
}

/// What the peer refuses, it would refuse again.
fn is_lost_link(error: &anyhow::Error) -> bool {
    use LinkError::{Interrupted, Reported, TooOld};
    let fault = error.downcast_ref();
    // Ctrl-C also reaches ssh, which may be the first to act on it.
    !interrupt::is_requested()
        && (error.is::<Unrepeatable>()
            || !matches!(fault, None | Some(Reported(_) | TooOld | Interrupted)))
}

/// Makes the callback that shows a run's counts beside a spinner.
pub fn show_progress(
    spinner: &indicatif::ProgressBar,
) -> impl FnMut(&aelmdb_mirror::Summary) + use<> {
    // A terminal that is stopped must not hold up the run, and with it the source's snapshot.
    let (post, posted) = mpsc::sync_channel::<aelmdb_mirror::Summary>(1);
    if !spinner.is_hidden() {
        let spinner = spinner.downgrade();
        thread::spawn(move || {
            for run in posted {
                let Some(spinner) = spinner.upgrade().filter(|bar| !bar.is_finished()) else {
                    return;
                };
                let bytes = HumanBytes(run.bytes_sent + run.bytes_received);
                spinner.set_message(match run.added + run.removed + run.changed {
                    // The source learns these counts only at the end.
                    0 => bytes.to_string(),
                    records => format!("{bytes}, {}", plural(records, "record")),
                });
            }
        });
    }
    move |run| {
        post.try_send(*run).ok();
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (added, changed) = (plural(self.added, "record"), HumanCount(self.changed));
        let removed = HumanCount(self.removed);
        match self.dry_run {
            true => write!(
                f,
                "Would add {added}, change {changed} and remove {removed}"
            )?,
            false => write!(f, "Added {added}, changed {changed} and removed {removed}")?,
        }
        if self.databases > 0 {
            write!(
                f,
                "; {} created or dropped",
                plural(self.databases, "database")
            )?;
        }
        write!(f, " ({}", self.traffic)?;
        if let Some(seconds) = self.seconds {
            write!(f, ", {seconds:.3} s")?;
        }
        write!(f, ")")
    }
}
