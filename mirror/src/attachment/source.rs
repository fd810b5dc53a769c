//! An attached source: a reader that stays on the last commit, and the sums that follow it.
//!
//! It is a guest in the lock file, and so loses its slot when the application ends. Holding the
//! file open would keep the slot, but would start an application on a swapped data file with the
//! old one's count of commits, and no poll is quick enough to prevent that.

use std::mem;
use std::time::{Duration, Instant};

use aelmdb::{Environment, Stop};

use crate::error::Context;
use crate::files::{MAX_OPEN_DATABASES, Presence, Stamp, room_for};
use crate::sums::Sums;
use crate::{Location, Result, Session, Summary};

/// A file that has changed without a new commit may be another one. It is sent once it has been
/// left alone for this long.
pub(crate) const QUIET: Duration = Duration::from_secs(1);
/// A link may lead elsewhere after this long, though the file that it led to has not changed.
const RELOCATION: Duration = Duration::from_millis(500);
/// The map stays this far ahead of the data, since it can't move under the snapshot that is held.
const HEADROOM: usize = 64 << 20;

pub(crate) struct Source {
    location: Location,
    located: Instant,
    // It holds a transaction, and so goes first.
    sums: Sums,
    opened: Option<Opened>,
    /// That of the session that came last.
    stop: Stop,
    /// The last commit that was seen, and the file just after that.
    commit: Option<(usize, Stamp)>,
    /// The file at the last look, and since when it has been so.
    stamp: Option<(Stamp, Instant)>,
    /// Counts the times that the file may have become another.
    swaps: u64,
    /// By a session that has not ended.
    pub(super) last_look: Option<Instant>,
}

struct Opened {
    env: Environment,
    stop: Stop,
    presence: Presence,
    has_slot: bool,
    /// Whether a program had the lock file open at the last look.
    is_attended: bool,
}

impl Source {
    pub(super) fn new(location: &Location) -> Source {
        Source {
            location: location.clone(),
            located: Instant::now(),
            sums: Sums::default(),
            opened: None,
            stop: Stop::new(),
            commit: None,
            stamp: None,
            swaps: 0,
            last_look: None,
        }
    }

    pub(crate) fn has_slot(&self) -> bool {
        self.opened.as_ref().is_some_and(|opened| opened.has_slot)
    }

    /// Moves on to the last commit. Returns that, and the number of swaps so far.
    pub(crate) fn look_for(&mut self, stop: &Stop) -> Result<(usize, u64)> {
        (self.stop, self.last_look) = (stop.clone(), Some(Instant::now()));
        self.look_as(Presence::Guest)
    }

    /// The same between sessions. Once the last has been stopped, it only lets go.
    pub(super) fn look(&mut self) {
        // The next run reports what is wrong.
        if self.stop.is_requested() || self.look_as(Presence::Guest).is_err() {
            self.close();
        }
    }

    /// Holds one run. Returns the number of swaps before it too.
    pub(crate) fn send(
        &mut self,
        session: &mut Session<'_>,
        presence: Presence,
        stop: &Stop,
    ) -> Result<(Summary, u64)> {
        (self.stop, self.last_look) = (stop.clone(), Some(Instant::now()));
        let (_, swaps) = self.look_as(presence)?;
        let env = &self.opened.as_ref().expect("a look opens it").env;
        let sent = session.send_with(env, &mut self.sums);
        match &sent {
            Ok(_) => {
                self.sums.keep();
                // Handles of dropped databases add up.
                self.sums.may_lack_room = true;
            }
            // An environment that was overtaken stays so.
            Err(error) if error.is_overtaken() => self.close(),
            Err(_) => {}
        }
        Ok((sent.map_err(|error| error.blame(&self.location))?, swaps))
    }

    fn look_as(&mut self, presence: Presence) -> Result<(usize, u64)> {
        let commit = self.catch_up(presence).inspect_err(|_| self.close())?;
        Ok((commit, self.swaps))
    }

    fn catch_up(&mut self, presence: Presence) -> Result<usize> {
        let (stamp, since) = self.look_at_file()?;
        let is_attended = self.ensure_open(presence)?;
        let mut commit = self.advance()?;
        if self.sums.held.is_none() {
            self.ensure_open(presence)?;
            commit = self.advance()?;
        }
        match self.commit {
            Some((known, then)) if known == commit && then != stamp => {
                if since.elapsed() >= QUIET {
                    self.start_afresh();
                    return self.catch_up(presence);
                }
                // A commit may be under way, but with no lock held it may as well be `cp`.
                if !is_attended {
                    self.sums.lose();
                }
            }
            Some((known, _)) if known == commit => {}
            _ => self.commit = Some((commit, Stamp::of(&self.location)?)),
        }
        Ok(commit)
    }

    /// Lets go of a file that was swapped or cut short, before any of its map is read.
    fn look_at_file(&mut self) -> Result<(Stamp, Instant)> {
        // Looking afresh costs more than all the rest of a look that finds nothing.
        if let (Some(last @ (then, _)), Ok(now)) = (self.stamp, Stamp::of(&self.location))
            && then == now
            && self.located.elapsed() < RELOCATION
        {
            return Ok(last);
        }
        (self.location, self.located) = (self.location.afresh(), Instant::now());
        let now = Stamp::of(&self.location).or_else(|error| {
            self.start_afresh();
            self.location.ensure_exists().and(Err(error.into()))
        })?;
        match self.stamp {
            Some(last @ (then, _)) if then == now => return Ok(last),
            Some((then, _)) if !now.is_same_file(then) || now.is_shorter_than(then) => {
                self.start_afresh();
            }
            _ => {}
        }
        Ok(*self.stamp.insert((now, Instant::now())))
    }

    /// Joins a program that has started, and leaves one that has ended. Tells if there is one.
    fn ensure_open(&mut self, presence: Presence) -> Result<bool> {
        let guard = |env: &Environment| {
            let trouble = || "cannot start the process that guards our reader slot".into();
            env.guard_slot().with_context(trouble)
        };
        if let Some(opened) = &mut self.opened {
            let is_good = match opened.has_slot {
                true => guard(&opened.env)?,
                false => {
                    let now = self.location.is_lock_in_use();
                    mem::replace(&mut opened.is_attended, now) || !now
                }
            };
            if is_good && opened.presence == presence && !opened.stop.is_requested() {
                return Ok(opened.is_attended);
            }
            // The snapshot that is held may be all that takes the sums over the last commits.
            if !opened.stop.is_requested() {
                self.advance().ok();
            }
        }
        self.close();
        let (location, stop) = (&self.location, self.stop.clone());
        let was_in_use = location.is_lock_in_use();
        let room = room_for(self.sums.databases);
        self.sums.may_lack_room = room < MAX_OPEN_DATABASES;
        let mut env = location.open_to_read(room, presence, &stop)?;
        let has_slot = guard(&env)?;
        if !has_slot {
            // Its program may have ended just now, and with the lock file open we would miss the next.
            drop(env);
            env = location.open_unlocked(room, &stop)?;
        }
        let is_attended = has_slot || was_in_use;
        self.opened = Some(Opened {
            env,
            stop,
            presence,
            has_slot,
            is_attended,
        });
        Ok(is_attended)
    }

    /// Takes the sums and the snapshot to the last commit. It closes what must be opened again.
    fn advance(&mut self) -> Result<usize> {
        let env = &self.opened.as_ref().expect("it has been opened").env;
        let info = env.info()?;
        if let (Some((commit, _)), Some(_)) = (self.commit, &self.sums.held)
            && commit == info.last_txnid()
        {
            return Ok(commit);
        }
        let used = (info.last_pgno() + 1).saturating_mul(env.stat()?.page_size() as usize);
        let roomy = used.saturating_add(used / 2).saturating_add(2 * HEADROOM);
        if info.map_size().saturating_sub(used) < HEADROOM && env.grow_map(roomy).is_err() {
            self.sums.held = None;
            env.grow_map(roomy).ok();
        }
        let txn = env.following_growth(|| env.begin_owned_ro_txn())?;
        self.sums.follow(&txn);
        let commit = txn.commit_id();
        // Ending a snapshot that was overtaken spoils the environment.
        if self.sums.held.replace(txn).map(drop).is_some()
            && env.with_ro_txn(|txn| txn.ensure_intact()) == Err(aelmdb::Error::OVERTAKEN)
        {
            self.close();
        }
        Ok(commit)
    }

    fn close(&mut self) {
        (self.sums.held, self.opened) = (None, None);
    }

    fn start_afresh(&mut self) {
        self.close();
        self.sums.forget();
        (self.commit, self.stamp) = (None, None);
        self.swaps += 1;
    }
}
