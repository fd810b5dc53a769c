//! Mirroring by one call with a path.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use std::{panic, thread};

use aelmdb::Stop;

use super::end::take_part;
use super::report::{self, Report, Reporter};
use super::transport::{Failure, Transport, converse};
use crate::{Connection, Error, History, Location, Request, Result, Role, Session, Summary};

/// The wait before reconnecting doubles from the first of these to the second.
const RETRY_PAUSES: (Duration, Duration) = (Duration::from_millis(250), Duration::from_secs(16));
/// Several heartbeats.
const LEAST_LOCAL_TIMEOUT: Duration = Duration::from_secs(2);

/// Copies, follows, compares and tracks environments by their paths, as the `aelmdb` command does.
///
/// A path names an environment's directory or its data file.
///
/// - **`Ok` means that the destination holds a state that the source had.** Its readers see one
///   whole snapshot or another, whatever is killed and when.
/// - The source is only read, and no file is made beside it. It may be damaged, and its writer may
///   take no lock.
/// - A new copy appears only when it is complete. It is as private as its source, and has as much
///   room.
/// - A destination that holds data is [refused](Error::NotAMirror) unless a mirror put that there.
///
/// # Environments that this process has open
///
/// - A source that it has open is read without a reader slot, so a busy writer makes the call
///   [fail](Error::TooBusy). [`Session::send`] takes the open handle instead.
///   Open it before the call: during a run it can be `ALREADY_OPEN`, and at any time while
///   [attached](Request::attach).
/// - A destination that it has open is refused. To read one meanwhile, open it with the flags
///   `NO_TLS | UNTRUSTED` and with `set_max_dbs(32_000)`, so that the two can share it. An
///   [attached](Request::attach) run makes less room, so open it before or between runs.
/// - Only on Linux do we notice that it has a path open through another copy of LMDB, such as
///   `heed`'s, and only if that came first. **Otherwise never give such a path**: as LMDB itself
///   warns, a second opening drops the locks of the first.
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let (app, backup) = (dir.path(), dir.path().join("backup"));
/// # drop(aelmdb::Environment::new().open(app)?);
/// use aelmdb_mirror::{Error, Mirror, Report};
///
/// let mut mirror = Mirror::new();
/// mirror.request.follow = true;
/// let ended = mirror.copy(app, backup, |report| {
///     if let Report::Run { summary, .. } = report {
///         println!("{} records added", summary.added);
///         mirror.stop.request();
///     }
/// });
/// assert!(matches!(ended, Err(Error::Stopped)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mirror {
    /// What to copy, and the guards. With [`follow`](Request::follow) a call goes on after each
    /// commit of the source, reconnects if its link is lost, and returns only an error.
    pub request: Request,
    /// Where [`copy`](Self::copy) and [`pull`](Self::pull) also keep each run that changes something.
    /// A [`push`](Self::push) refuses it, since that is [the server's](Connection::serve_with_history)
    /// to do.
    pub history: Option<History>,
    /// How long a peer may be silent, and so the longest that a stalled run holds the source's
    /// snapshot. It is 30 seconds at first; keep it above two.
    pub timeout: Duration,
    /// Ends a call with [`Error::Stopped`], with both environments in order. Where this process
    /// has one open for something else too, a scan or a check first runs to its end.
    pub stop: Stop,
}

impl Default for Mirror {
    fn default() -> Mirror {
        Mirror::new()
    }
}

impl Mirror {
    /// For one copy of all databases.
    pub fn new() -> Mirror {
        Mirror {
            request: Request::new(Role::Destination),
            history: None,
            timeout: Duration::from_secs(30),
            stop: Stop::new(),
        }
    }

    /// Makes `dest` an exact copy of `source`, and creates it if it is missing.
    pub fn copy(
        &self,
        source: impl AsRef<Path>,
        dest: impl AsRef<Path>,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<Summary> {
        let (source, mut dest) = (source.as_ref(), dest.as_ref().to_owned());
        // The copy of a directory is a directory, even under a name such as `backup.mdb`.
        if source.is_dir() && !self.request.single_file {
            dest.push("");
        }
        self.reconnecting(report, |report| Ok(self.copy_here(source, &dest, report)?))
    }

    /// As [`copy`](Self::copy), from the environment that a server has.
    pub fn pull(
        &self,
        mut server: impl Transport,
        dest: impl AsRef<Path>,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<Summary> {
        self.reconnecting(report, |report| {
            let dest = Location::of_destination(dest.as_ref(), self.request.single_file)?;
            self.copy_with(&mut server, Role::Destination, &dest, report)
        })
    }

    /// As [`copy`](Self::copy), to the path that a server has.
    pub fn push(
        &self,
        source: impl AsRef<Path>,
        mut server: impl Transport,
        report: impl FnMut(Report<'_>) + Send,
    ) -> Result<Summary> {
        if self.history.is_some() {
            return Err(Error::Unsupported(
                "a history is kept where the destination is; set `needs_history` to have the server keep one".into(),
            ));
        }
        self.reconnecting(report, |report| {
            let source = Location::new(&source);
            source.ensure_exists()?;
            self.copy_with(&mut server, Role::Source, &source, report)
        })
    }

    pub(super) fn request_as(&self, role: Role) -> Request {
        let mut request = self.request.clone();
        request.role = role;
        // The protocol wants each name once.
        request.databases.sort_unstable();
        request.databases.dedup();
        request
    }

    /// An interrupt shows as all sorts of errors.
    pub(super) fn unless_stopped(&self, error: Error) -> Error {
        match self.stop.is_requested() {
            true => Error::Stopped,
            false => error,
        }
    }

    /// Holds one session, or for a follower one after another.
    fn reconnecting(
        &self,
        report: impl FnMut(Report<'_>) + Send,
        mut hold_session: impl FnMut(Reporter<'_>) -> std::result::Result<Summary, Failure>,
    ) -> Result<Summary> {
        let (has_connected, has_run) = (AtomicBool::new(false), AtomicBool::new(false));
        let report = report::shared(report);
        let (mut pause, attached) = (RETRY_PAUSES.0, Mutex::new(Vec::new()));
        loop {
            let outcome = hold_session(&|news| {
                has_connected.fetch_or(matches!(news, Report::Connected), Relaxed);
                has_run.fetch_or(matches!(news, Report::Run { .. }), Relaxed);
                if let (Report::Attached(end), Ok(mut ends)) = (news, attached.lock())
                    && !ends.iter().any(|known| end.is(known))
                {
                    ends.push(end.clone());
                }
                report(news);
            });
            let Failure { error, is_passing } = match outcome {
                Ok(summary) => return Ok(summary),
                Err(failure) => failure,
            };
            let goes_on = is_passing && self.request.follow && has_connected.load(Relaxed);
            // Ctrl-C also reaches ssh, which may be the first to act on it.
            if !goes_on || self.stop.is_requested() {
                return Err(self.unless_stopped(error));
            }
            if has_run.swap(false, Relaxed) {
                pause = RETRY_PAUSES.0;
            }
            let cause = &error;
            report(Report::Reconnecting { cause, pause });
            self.stop.sleep(pause).or(Err(Error::Stopped))?;
            pause = RETRY_PAUSES.1.min(pause * 2);
        }
    }

    fn copy_with(
        &self,
        server: &mut dyn Transport,
        role: Role,
        ours: &Location,
        report: Reporter<'_>,
    ) -> std::result::Result<Summary, Failure> {
        let Mirror { timeout, stop, .. } = self;
        converse(server, self.request_as(role), *timeout, stop, |session| {
            take_part(session, ours, self.history.as_ref(), *timeout, stop, report)
        })
    }

    /// A thread plays the source, so that local and remote environments share one code path.
    fn copy_here(&self, source: &Path, dest: &Path, report: Reporter<'_>) -> Result<Summary> {
        let Mirror { timeout, stop, .. } = self;
        let (source, dest) = (
            Location::new(source),
            Location::of_destination(dest, self.request.single_file)?,
        );
        source.ensure_exists()?;
        if source.is_same_as(&dest) {
            return Err(Error::Unsupported("they are the same environment".into()));
        }
        let (mut ours, its) = Connection::pair(LEAST_LOCAL_TIMEOUT.max(*timeout), stop);
        let report_trouble = |news: Report<'_>| {
            if let Report::StillTrying(_) | Report::Attached(_) = news {
                report(news);
            }
        };
        thread::scope(|scope| {
            let sender = scope.spawn(|| {
                let session = Session::accept(its.input, its.output)?;
                take_part(session, &source, None, *timeout, stop, &report_trouble)
            });
            let receive = || {
                ours.await_mirror_server()?;
                let request = self.request_as(Role::Destination);
                let session = Session::start(ours.input, ours.output, request)?;
                take_part(
                    session,
                    &dest,
                    self.history.as_ref(),
                    *timeout,
                    stop,
                    report,
                )
            };
            match (receive(), sender.join()) {
                (_, Err(panic)) => panic::resume_unwind(panic),
                // The end that failed first knows the cause, and the other only heard of it.
                (Err(ours), Ok(Err(its))) if ours.is_from_link() => Err(its),
                (outcome, _) => outcome,
            }
        })
    }
}
