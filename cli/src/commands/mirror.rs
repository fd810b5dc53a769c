//! `aelmdb mirror`.

use std::time::{Duration, Instant};
use std::{fmt, mem};

use aelmdb_events::text::plural;
use aelmdb_mirror::{Report, Scan};
use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use indicatif::HumanCount;
use serde::Serialize;

use crate::allocator;
use crate::console::{self, Style, Traffic};
use crate::endpoint::Endpoint;
use crate::exit::Exit;
use crate::mirror_report::{self, Scans, Spinner};
use crate::options::{Databases, Keeping, Timeout};
use crate::peer::{RemoteShell, Server};
use crate::{interrupt, time};

/// Make DEST an exact copy of any LMDB environment, sending only what differs
///
/// DEST gets the databases, flags and records of one snapshot of SOURCE, in one transaction, and
/// loses whatever SOURCE lacks. Both may be in use meanwhile. With `--follow --attach`, or after
/// `aelmdb track SOURCE`, the time too follows the differences and not the size.
#[derive(Args)]
#[command(after_help = "Examples:
  aelmdb mirror /var/lib/app backup
  aelmdb mirror /var/lib/app host:/backups/app --db users --db orders
  aelmdb mirror --follow --attach host:/var/lib/app replica
  aelmdb mirror /var/lib/app backup --history backup-history --keep 30d")]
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
    /// With --follow: stay attached, so that after one scan each run costs what has changed
    #[arg(long, requires = "follow", conflicts_with = "verify")]
    attach: bool,
    /// With --follow: start a run at most this often, as in 500ms, 10s or 5min
    #[arg(long, value_name = "TIME", requires = "follow", value_parser = time::parse_duration)]
    interval: Option<Duration>,
    #[command(flatten)]
    keeping: Keeping,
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
    timeout: Timeout,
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
    /// Its number in the history.
    #[serde(skip_serializing_if = "Option::is_none")]
    run: Option<u64>,
    #[serde(flatten)]
    traffic: Traffic,
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds: Option<f64>,
    #[serde(flatten)]
    scans: Scans,
    #[serde(skip)]
    scan_remark: &'static str,
}

pub fn run(args: &Mirror, style: Style) -> Result<Exit> {
    ensure!(
        args.dest != Endpoint::Local("-".into()),
        "DEST can't be standard output; for a file named `-`, write ./-"
    );
    if args.attach {
        allocator::map_large_blocks();
    }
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
        let run = self.copy(|_| {})?;
        style.print(&self.summary(&run, Some(start.elapsed())))
    }

    /// Prints a summary of the first run, and of each later one that changes something.
    fn follow(&self, style: Style) -> Result<()> {
        let (mut has_run, mut printed) = (false, Ok(()));
        let ended = self.copy(|run| {
            let changes = run.added + run.removed + run.changed + run.databases;
            let is_news = !has_run || changes > 0 || run.history_run.is_some();
            if is_news && let Err(error) = style.print(&self.summary(run, None)) {
                printed = Err(error);
                interrupt::stop().request();
            }
            has_run = true;
        });
        printed.and(ended.map(drop))
    }

    fn copy(
        &self,
        mut on_run: impl FnMut(&aelmdb_mirror::Summary) + Send,
    ) -> Result<aelmdb_mirror::Summary> {
        let (mut spinner, mut was_overtaken) = (None, false);
        let report = |report: Report| {
            match (report, &spinner) {
                // Only now, since it would write over a password prompt.
                (Report::Connected, _) => {
                    spinner = Some(Spinner::new(console::spinner("Mirroring")))
                }
                (Report::Progress(run), Some(spinner)) => spinner.show(run),
                (Report::Run { .. } | Report::Reconnecting { .. }, _) => spinner = None,
                _ => {}
            }
            mirror_report::warn(report);
            let Report::Run { summary, .. } = report else {
                return;
            };
            if summary.source_scan == Some(Scan::Overtaken)
                && !mem::replace(&mut was_overtaken, true)
            {
                console::note(format_args!(
                    "aelmdb: {} had to be scanned again, since its writer takes no lock or has \
                     restarted; that happens whenever it commits more than twice unseen",
                    self.source
                ));
            }
            on_run(summary);
        };
        let (mut job, timeout, keeping) = (self.job(), self.timeout.duration, self.keeping()?);
        let server = |remote: &_, keeping: &_| {
            let route = self
                .shell
                .route_to_mirror(remote, timeout, self.attach, keeping);
            Server::new(route, timeout)
        };
        match self.dest {
            Endpoint::Local(_) => job.history = keeping.to_history(),
            _ => job.request.needs_history = keeping.history.is_some(),
        }
        Ok(match (&self.source, &self.dest) {
            (Endpoint::Local(source), Endpoint::Local(dest)) => job.copy(source, dest, report),
            (Endpoint::Remote(source), Endpoint::Local(dest)) => {
                job.pull(server(source, &Keeping::default()), dest, report)
            }
            (Endpoint::Local(source), Endpoint::Remote(dest)) => {
                let mut dest = dest.clone();
                // The copy of a directory is a directory, even under a name such as `backup.mdb`.
                if !self.single_file && source.is_dir() && dest.path.ends_with(".mdb") {
                    dest.path += "/";
                }
                job.push(source, server(&dest, &keeping).must_succeed(), report)
            }
            (Endpoint::Remote(_), Endpoint::Remote(_)) => {
                bail!("one of them must be on this machine; run the command on either host")
            }
            _ => bail!("a relay is no LMDB environment; `aelmdb sync` talks to relays"),
        }?)
    }

    /// With its directory as DEST's machine names it.
    fn keeping(&self) -> Result<Keeping> {
        let mut keeping = self.keeping.clone();
        let Some(dir) = &mut keeping.history else {
            return Ok(keeping);
        };
        match (Endpoint::parse(dir.clone().into())?, &self.dest) {
            (Endpoint::Local(_), Endpoint::Local(_)) => {}
            (Endpoint::Local(_), _) => {
                ensure!(dir.to_str().is_some(), "a remote path must be UTF-8")
            }
            (Endpoint::Remote(there), Endpoint::Remote(dest)) if there.host == dest.host => {
                *dir = there.path.into();
            }
            _ => bail!(
                "a history is kept on DEST's machine, so give its path there; if that has a colon, begin it with ./"
            ),
        }
        Ok(keeping)
    }

    fn job(&self) -> aelmdb_mirror::Mirror {
        let mut job = aelmdb_mirror::Mirror::new();
        (job.timeout, job.stop) = (self.timeout.duration, interrupt::stop());
        let request = &mut job.request;
        request.databases = self.databases.names();
        request.dry_run = self.dry_run;
        request.follow = self.follow;
        request.attach = self.attach;
        request.interval = self.interval.unwrap_or_default();
        request.overwrite = self.overwrite;
        request.verify = self.verify;
        request.plain = self.plain;
        request.single_file = self.single_file;
        request.if_unchanged = self.if_unchanged;
        request.max_delete = self.max_delete;
        job
    }

    fn summary(&self, run: &aelmdb_mirror::Summary, time: Option<Duration>) -> Summary {
        Summary {
            added: run.added,
            removed: run.removed,
            changed: run.changed,
            databases: run.databases,
            dry_run: self.dry_run,
            run: run.history_run,
            traffic: run.into(),
            seconds: time.map(|time| time.as_secs_f64()),
            scans: run.into(),
            scan_remark: mirror_report::scan_remark(run),
        }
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
        if let Some(run) = self.run {
            write!(f, "; kept as run {run}")?;
        }
        write!(f, " ({}", self.traffic)?;
        if let Some(seconds) = self.seconds {
            write!(f, ", {seconds:.3} s")?;
        }
        write!(f, "){}", self.scan_remark)
    }
}
