//! What a session does at the destination.

use std::borrow::Borrow;
use std::io;

use aelmdb::Environment;

use super::{Session, report};
use crate::destination::{self, Run, Written};
use crate::history::Journal;
use crate::message::Catalogue;
use crate::sums::Sums;
use crate::{Difference, Error, Result, Role, Summary};

impl<'a> Session<'a> {
    /// After [`await_snapshot`](Self::await_snapshot): how many databases that has, if they are few.
    pub(crate) fn offered_databases(&self) -> Option<usize> {
        Catalogue::peek_count(&self.link)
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
    /// [`verify`](crate::Request::verify).
    ///
    /// `env` needs [room](aelmdb::EnvironmentBuilder::set_max_dbs) for its own databases and the
    /// source's. Other threads can read it meanwhile, but wait if they open a database.
    pub fn receive(&mut self, env: &Environment) -> Result<Summary> {
        self.receive_unconfirmed(|_| Ok(env), &mut Sums::default(), None)?;
        self.confirm(false, || Ok(()))
    }

    /// As [`receive`](Self::receive), but the source goes on waiting until [`confirm`](Self::confirm).
    /// `open` hears the source's page size. A dry run returns `None`.
    pub(crate) fn receive_unconfirmed<E: Borrow<Environment>>(
        &mut self,
        open: impl Fn(Option<u64>) -> Result<E>,
        sums: &mut Sums,
        journal: Option<Journal<'_>>,
    ) -> Result<Option<Written>> {
        let (request, mut permissions, mut written) = (self.request.clone(), None, None);
        let (is_first, may_overwrite) = (!self.has_run, self.may_overwrite);
        self.run(Role::Destination, |link| {
            let mut run = Run::begin(link, &request, sums, is_first)?;
            if request.needs_history && journal.is_none() && !request.dry_run {
                return Err(Error::Unsupported(
                    "the destination keeps no history; a forced ssh command needs --history DIR too".into(),
                ));
            }
            (permissions, run.journal) = (run.source_permissions(), journal);
            let opened = open(run.source_page_size())?;
            match request.dry_run {
                true => run.count(opened.borrow())?,
                false => written = Some(run.write(opened.borrow(), may_overwrite)?),
            }
            Ok(())
        })?;
        self.may_overwrite |= !request.dry_run;
        self.permissions = permissions;
        Ok(written)
    }

    /// Ends the run after `last_step`, so that the source hears of its failure too. If this end
    /// `lingers`, the source also waits for [`linger`](Self::linger).
    pub(crate) fn confirm(
        &mut self,
        lingers: bool,
        last_step: impl FnOnce() -> Result<()>,
    ) -> Result<Summary> {
        let mut last_step = Some(last_step);
        self.run(Role::Destination, |link| {
            last_step.take().map_or(Ok(()), |step| step())?;
            destination::confirm(link, lingers)
        })?;
        Ok(self.link.take_summary())
    }

    /// Does work after the only run, when the source has let go of its snapshot.
    pub(crate) fn linger(&mut self, work: impl FnOnce() -> Result<()>) -> Result<()> {
        self.meanwhile(work)??;
        // An older source has not waited.
        self.link.end_message().ok();
        Ok(())
    }

    /// Has `renew` called whenever the source says that it has nothing new.
    pub(crate) fn on_quiet(&mut self, renew: impl FnMut() + 'a) {
        self.link.on_quiet = Box::new(renew);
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
            outcome.and_then(|()| destination::confirm(link, false))
        })?;
        Ok(self.link.take_summary())
    }
}
