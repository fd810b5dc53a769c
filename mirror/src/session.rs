//! A conversation between a source and a destination.

use std::borrow::Borrow;
use std::io::{self, Read, Write};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use aelmdb::Environment;

use crate::destination::{self, Run};
use crate::link::{Abandon, HEARTBEAT, Link};
use crate::message::{Catalogue, check_names};
use crate::source::Offer;
use crate::sums::Sums;
use crate::{Difference, Error, Request, Result, Role, Summary, greeting};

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
    /// Greets a peer that [accepts](Self::accept), and says what is wanted.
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

    /// At the source: offers the last commit of `env`, until the destination has finished with it.
    /// If that end waits 15 seconds for another writer, the snapshot is let go and a later one sent.
    ///
    /// Open `env` as [`UNTRUSTED`](aelmdb::EnvironmentFlags::UNTRUSTED) if it may be damaged, or its
    /// writer may take no lock, and open it again after [`Error::Overtaken`].
    pub fn send(&mut self, env: &Environment) -> Result<Summary> {
        self.send_with(env, &mut Sums::default())
    }

    pub(crate) fn send_with(&mut self, env: &Environment, sums: &mut Sums) -> Result<Summary> {
        let offer = Offer {
            env,
            request: &self.request.clone(),
            permissions: self.permissions,
            blocked_limit: self.blocked_limit,
        };
        let mut commit = None;
        self.run(Role::Source, |link| {
            let (is_attached, may_lack_room) = (sums.held.is_some(), sums.may_lack_room);
            let outcome = offer.run(link, sums).map_err(|error| match error {
                // Its own snapshot has kept the map from moving, or another session was stopped.
                Error::Database(aelmdb::Error::MAP_IN_USE | aelmdb::Error::INTERRUPTED)
                    if is_attached =>
                {
                    Error::Overtaken
                }
                Error::Database(aelmdb::Error::DbsFull) if may_lack_room => {
                    sums.databases = usize::MAX;
                    Error::Overtaken
                }
                error => error,
            });
            if link.abandoned.take().is_some() {
                return Err(Error::protocol("only a source may abandon a run"));
            }
            if matches!(outcome, Err(Error::Overtaken)) && link.has_additions {
                link.abandon(Abandon::Overtaken)?;
                link.abandoned = Some(Abandon::Overtaken);
            }
            commit = Some(outcome?);
            Ok(())
        })?;
        self.sent_commit = commit;
        Ok(self.link.take_summary())
    }

    /// At the source: waits until `env` has a commit that was not sent, and returns `true`, or
    /// `false` after `timeout`. It holds no snapshot, and fails if the destination has gone.
    pub fn await_commit(&mut self, env: &Environment, timeout: Duration) -> Result<bool> {
        self.rest_until(timeout, |session| session.has_unsent_commit(env))
    }

    pub(crate) fn rest_until(
        &mut self,
        timeout: Duration,
        mut is_due: impl FnMut(&Self) -> Result<bool>,
    ) -> Result<bool> {
        self.check_can_act_as(Role::Source)?;
        let start = Instant::now();
        while !is_due(self)? {
            self.keep_alive()?;
            match timeout.saturating_sub(start.elapsed()) {
                Duration::ZERO => return Ok(false),
                left => thread::sleep(left.min(POLL)),
            }
        }
        Ok(true)
    }

    /// At the source: sends a heartbeat if one is due, and fails if the destination has gone. Call
    /// it a few times a second while you wait otherwise than in [`await_commit`](Self::await_commit).
    pub fn keep_alive(&mut self) -> Result<()> {
        self.check_can_act_as(Role::Source)?;
        if self.last_heartbeat.elapsed() >= HEARTBEAT {
            self.link.beat().inspect_err(|_| self.has_failed = true)?;
            self.last_heartbeat = Instant::now();
        }
        Ok(())
    }

    /// After [`await_snapshot`](Self::await_snapshot): how many databases that has, if they are few.
    pub(crate) fn offered_databases(&self) -> Option<usize> {
        Catalogue::peek_count(&self.link)
    }

    /// Does other work between two runs, while the peer hears heartbeats.
    pub(crate) fn meanwhile<T>(&mut self, work: impl FnOnce() -> T) -> Result<T> {
        self.link.with_heartbeats(|_| Ok(work()))
    }

    pub(crate) fn has_unsent_commit(&self, env: &Environment) -> Result<bool> {
        let is_unsent = |commit| self.sent_commit != Some(commit);
        Ok(is_unsent(env.info()?.last_txnid())
            && env.with_ro_txn(|txn| Ok::<_, Error>(is_unsent(txn.commit_id())))?)
    }

    /// At the destination: waits until the source offers its next snapshot, so that the
    /// environment need not be open meanwhile. The source then waits for
    /// [`receive`](Self::receive) or [`compare`](Self::compare), and hears no heartbeat until then.
    pub fn await_snapshot(&mut self) -> Result<()> {
        self.check_can_act_as(Role::Destination)?;
        let mut outcome = self.link.await_message();
        while self.link.abandoned.take().is_some() {
            outcome = self.link.await_message();
        }
        self.has_failed = outcome.is_err();
        outcome.inspect_err(|error| report(&mut self.link, error))
    }

    /// At the destination: waits for the source's next snapshot, and makes `env` hold exactly that,
    /// with its databases, their flags and schemas, and its secret. In a dry run it only counts.
    ///
    /// It writes in one transaction, in bounded memory, and grows the map as needed. It commits only
    /// after every database's total has matched the source's, so after an error `env` is as it was,
    /// unless the error came in telling the source so. The file records the source's map size.
    ///
    /// Where it finds `env` damaged, it replaces all that it holds. To meet damage safely, `env`
    /// must be [`UNTRUSTED`](aelmdb::EnvironmentFlags::UNTRUSTED) or the request must
    /// [`verify`](Request::verify).
    ///
    /// `env` needs [room](aelmdb::EnvironmentBuilder::set_max_dbs) for its own databases and the
    /// source's. Other threads can read it meanwhile, but wait if they open a database.
    pub fn receive(&mut self, env: &Environment) -> Result<Summary> {
        self.receive_with(env, &mut Sums::default())
    }

    pub(crate) fn receive_with(&mut self, env: &Environment, sums: &mut Sums) -> Result<Summary> {
        self.receive_then(|_| Ok(env), sums, destination::confirm)?;
        Ok(self.link.take_summary())
    }

    /// As [`receive`](Self::receive), but the source goes on waiting until [`confirm`](Self::confirm).
    pub(crate) fn receive_unconfirmed(&mut self, env: &Environment, sums: &mut Sums) -> Result<()> {
        self.receive_then(|_| Ok(env), sums, |_| Ok(()))
    }

    /// The same for an environment that is opened once the source has told its page size.
    pub(crate) fn receive_first_copy(
        &mut self,
        open: impl Fn(Option<u64>) -> Result<Environment>,
        sums: &mut Sums,
    ) -> Result<()> {
        self.receive_then(open, sums, |_| Ok(()))
    }

    /// Ends the run after `last_step`, so that the source hears of its failure too.
    pub(crate) fn confirm(&mut self, last_step: impl FnOnce() -> Result<()>) -> Result<Summary> {
        let mut last_step = Some(last_step);
        self.run(Role::Destination, |link| {
            last_step.take().map_or(Ok(()), |step| step())?;
            destination::confirm(link)
        })?;
        Ok(self.link.take_summary())
    }

    fn receive_then<E: Borrow<Environment>>(
        &mut self,
        open: impl Fn(Option<u64>) -> Result<E>,
        sums: &mut Sums,
        then: fn(&mut Link<'_>) -> Result<()>,
    ) -> Result<()> {
        let (request, mut permissions) = (self.request.clone(), None);
        let (is_first, may_overwrite) = (!self.has_run, self.may_overwrite);
        self.run(Role::Destination, |link| {
            let run = Run::begin(link, &request, sums, is_first)?;
            permissions = run.source_permissions();
            let opened = open(run.source_page_size())?;
            let env = opened.borrow();
            match request.dry_run {
                true => run.count(env)?,
                false => run.write(env, may_overwrite)?,
            }
            then(link)
        })?;
        self.may_overwrite |= !request.dry_run;
        self.permissions = permissions;
        Ok(())
    }

    /// At the destination: waits for the source's next snapshot, and reports the changes that lead
    /// to it from `env`, as [`Snapshot::diff`](crate::Snapshot::diff) would. It writes
    /// nothing. An error from `report` ends the session.
    pub fn compare(
        &mut self,
        env: &Environment,
        mut report: impl FnMut(Difference<'_>) -> io::Result<()>,
    ) -> Result<Summary> {
        let (request, is_first) = (self.request.clone(), !self.has_run);
        self.run(Role::Destination, |link| {
            let (mut has_stopped, sums) = (false, &mut Sums::default());
            let outcome = Run::begin(link, &request, sums, is_first)?
                .report(env, &mut |difference| {
                    report(difference).inspect_err(|_| has_stopped = true)
                });
            if has_stopped {
                link.report("the destination has stopped comparing");
            }
            outcome.and_then(|()| destination::confirm(link))
        })?;
        Ok(self.link.take_summary())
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
