//! What a session does at the source.

use std::time::{Duration, Instant};
use std::{mem, thread};

use aelmdb::Environment;

use super::{POLL, Session};
use crate::link::{Abandon, HEARTBEAT};
use crate::source::Offer;
use crate::sums::Sums;
use crate::{Error, Result, Role, Summary};

/// What a resting source has seen.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Look {
    /// It is time for a run.
    Due,
    /// It has just what it last sent, so the destination may count itself as current.
    Quiet,
    Unsure,
}

impl Session<'_> {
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
        self.rest_until(timeout, |session| match session.has_unsent_commit(env)? {
            true => Ok(Look::Due),
            false => Ok(Look::Quiet),
        })
    }

    pub(crate) fn rest_until(
        &mut self,
        timeout: Duration,
        mut look: impl FnMut(&Self) -> Result<Look>,
    ) -> Result<bool> {
        self.check_can_act_as(Role::Source)?;
        let start = Instant::now();
        loop {
            match look(self)? {
                Look::Due => return Ok(true),
                seen => self.beat(seen)?,
            }
            match timeout.saturating_sub(start.elapsed()) {
                Duration::ZERO => return Ok(false),
                left => thread::sleep(left.min(POLL)),
            }
        }
    }

    /// At the source: sends a heartbeat if one is due, and fails if the destination has gone. Call
    /// it a few times a second while you wait otherwise than in [`await_commit`](Self::await_commit).
    pub fn keep_alive(&mut self) -> Result<()> {
        self.beat(Look::Unsure)
    }

    pub(crate) fn beat(&mut self, seen: Look) -> Result<()> {
        self.check_can_act_as(Role::Source)?;
        if self.last_heartbeat.elapsed() >= HEARTBEAT {
            self.link
                .beat(seen == Look::Quiet)
                .inspect_err(|_| self.has_failed = true)?;
            self.last_heartbeat = Instant::now();
        }
        Ok(())
    }

    pub(crate) fn has_unsent_commit(&self, env: &Environment) -> Result<bool> {
        let is_unsent = |commit| self.sent_commit != Some(commit);
        Ok(is_unsent(env.info()?.last_txnid())
            && env.with_ro_txn(|txn| Ok::<_, Error>(is_unsent(txn.commit_id())))?)
    }

    /// After the only run: waits for a destination that has more to do, and may fail in that.
    pub(crate) fn await_lingering_peer(&mut self) -> Result<()> {
        if mem::take(&mut self.link.peer_lingers) {
            self.link.begin_message()?;
            self.link.expect_end()?;
        }
        Ok(())
    }
}
