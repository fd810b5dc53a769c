//! A conversation between a source and a destination.

mod receiving;
mod sending;

pub(crate) use sending::Look;

use std::fmt;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use crate::greeting::{FRAMING, SERVER};
use crate::link::{Abandon, Link};
use crate::message::check_names;
use crate::{Error, Request, Result, Role, Summary, greeting};

/// How often a resting source looks for a commit. LMDB has no way to announce one.
pub(crate) const POLL: Duration = Duration::from_millis(20);
const DEFAULT_BLOCKED_LIMIT: Duration = Duration::from_secs(15);

/// One end of a conversation over a pair of byte streams, on environments that you open and look
/// after yourself. [`Mirror`](crate::Mirror) does all that for a path.
///
/// It carries any number of *runs*: each
/// [`send`](Self::send) at the source meets one [`receive`](Self::receive) or
/// [`compare`](Self::compare) at the destination.
///
/// **The streams must be private**, as those of ssh or TLS are. They carry the records and the
/// source's secret in the clear, and nothing is authenticated.
///
/// **Time-outs are the streams' job**, as with `TcpStream::set_read_timeout`. An end that keeps the
/// other waiting sends a heartbeat at least once a second, so a few seconds will do for reading.
///
/// After an error the session is of no more use. It tries to tell the peer why; drop it then, so
/// that the streams close. The exception is a source that was [`Overtaken`](Error::Overtaken): both
/// ends get that error, and both may try again if the session [`is_open`](Self::is_open).
pub struct Session<'a> {
    link: Link<'a>,
    role: Role,
    request: Request,
    may_overwrite: bool,
    has_run: bool,
    has_failed: bool,
    /// The snapshot of the source's last run.
    pub(crate) sent_commit: Option<usize>,
    last_heartbeat: Instant,
    /// At the source: how long to hold a snapshot while the destination waits for another writer.
    pub(crate) blocked_limit: Duration,
    /// Who may read the source's file, in the protocol's form. The destination hears it in each run.
    pub(crate) permissions: Option<u64>,
}

impl<'a> Session<'a> {
    /// Greets a peer that [accepts](Self::accept) or serves, such as `aelmdb serve`, and says what
    /// is wanted.
    pub fn start(
        input: impl Read + 'a,
        output: impl Write + Send + 'a,
        request: Request,
    ) -> Result<Session<'a>> {
        check_names(request.databases.iter())?;
        let mut link = Link::new(input, output);
        greeting::start(&mut link)?;
        let written = request.write(&mut link);
        written.inspect_err(|error| report(&mut link, error))?;
        Ok(Session::new(link, request.role, request))
    }

    /// Answers a peer that [starts](Self::start). Look at the [`role`](Self::role) that it leaves
    /// to this end before you act: a peer that pushes wants to write here.
    pub fn accept(input: impl Read + 'a, output: impl Write + Send + 'a) -> Result<Session<'a>> {
        let mut link = Link::new(input, output);
        greeting::accept(&mut link)?;
        let request = Request::read(&mut link).inspect_err(|error| report(&mut link, error))?;
        let role = match request.role {
            Role::Source => Role::Destination,
            Role::Destination => Role::Source,
        };
        Ok(Session::new(link, role, request))
    }

    /// As [`accept`](Self::accept), but speaks first, as `aelmdb serve` does. The peer may then also
    /// be the command, or a [`Mirror`](crate::Mirror).
    pub fn serve(input: impl Read + 'a, mut output: impl Write + Send + 'a) -> Result<Session<'a>> {
        let line = format!("{SERVER}{FRAMING}\n");
        let written = output.write_all(line.as_bytes());
        written
            .and_then(|()| output.flush())
            .map_err(Error::from_stream)?;
        Session::accept(input, output)
    }

    fn new(link: Link<'a>, role: Role, request: Request) -> Session<'a> {
        Session {
            link,
            role,
            may_overwrite: request.overwrite,
            request,
            has_run: false,
            has_failed: false,
            sent_commit: None,
            last_heartbeat: Instant::now(),
            blocked_limit: DEFAULT_BLOCKED_LIMIT,
            permissions: None,
        }
    }

    /// The part of this end.
    pub fn role(&self) -> Role {
        self.role
    }

    /// What the end that started asked for.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// Whether the session can carry another run.
    pub fn is_open(&self) -> bool {
        !self.has_failed
    }

    /// Whether it would stay open after [`Error::Overtaken`], which takes a peer of version 2.
    pub(crate) fn can_try_again(&self) -> bool {
        self.link.has_additions
    }

    /// Lets [`receive`](Self::receive) replace what the destination holds. Call it if you know the
    /// destination to be a mirror, so that swapped ends still can't destroy an original.
    pub fn allow_overwrite(&mut self) {
        self.may_overwrite = true;
    }

    /// Has `progress` called with the run's counts so far, after each 64 KiB or message.
    pub fn on_progress(&mut self, progress: impl FnMut(&Summary) + 'a) {
        self.link.on_progress = Box::new(progress);
    }

    /// Ends the session, and gives the peer a reason, which it returns as [`Error::Peer`].
    pub fn refuse(mut self, reason: &str) {
        if !self.has_failed {
            self.link.report(reason);
        }
    }

    /// Does other work between two runs, while the peer hears heartbeats.
    pub(crate) fn meanwhile<T>(&mut self, work: impl FnOnce() -> T) -> Result<T> {
        self.link.with_heartbeats(|_| Ok(work()))
    }

    fn run(&mut self, role: Role, mut work: impl FnMut(&mut Link<'a>) -> Result<()>) -> Result<()> {
        self.check_can_act_as(role)?;
        // It stays set if a callback panics in the middle of a message.
        self.has_failed = true;
        let outcome = loop {
            let outcome = self.link.with_heartbeats(&mut work);
            match self.link.abandoned.take() {
                None => break outcome,
                Some(Abandon::Restart) => {}
                Some(Abandon::Overtaken) => {
                    self.has_failed = false;
                    return Err(Error::Overtaken);
                }
            }
        };
        outcome.inspect_err(|error| report(&mut self.link, error))?;
        (self.has_failed, self.has_run) = (false, true);
        self.last_heartbeat = Instant::now();
        Ok(())
    }

    fn check_can_act_as(&self, role: Role) -> Result<()> {
        match (self.has_failed, self.role) {
            (true, _) => Err(Error::Closed),
            (_, ours) if ours == role => Ok(()),
            (_, Role::Source) => Err(Error::Unsupported("this end is the source".into())),
            (_, Role::Destination) => Err(Error::Unsupported("this end is the destination".into())),
        }
    }
}

/// Tells the peer of an error, unless that came from the peer or the streams.
fn report(link: &mut Link<'_>, error: &Error) {
    if !error.is_from_link() || matches!(error, Error::Protocol(_)) {
        link.report(&error.to_string());
    }
}

impl fmt::Debug for Session<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Session");
        fields
            .field("role", &self.role)
            .field("request", &self.request);
        fields.finish_non_exhaustive()
    }
}
