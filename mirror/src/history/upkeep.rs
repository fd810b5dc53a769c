//! When a mirror tidies its history: after a single run, or beside a follower's.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use aelmdb::Stop;

use super::desk::{Desk, Job};
use super::handle::History;
use super::tidy::{Retention, Tidier};
use crate::error::Context;
use crate::{Error, Result};

/// How long a follower leaves files that it has merged or pruned.
const GRACE: Duration = Duration::from_secs(30);
/// Between two passes: at least, at most, and after one that has failed.
const LEAST_PAUSE: Duration = Duration::from_millis(250);
const MOST_PAUSE: Duration = Duration::from_secs(5);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(60);
/// Trying a broken file again takes no more than one part in so many of the time.
const RETRY_SHARE: u32 = 20;

/// A follower's handle on the thread that tidies.
pub(crate) struct Upkeep<'a> {
    wake: mpsc::SyncSender<()>,
    has_met_damage: &'a AtomicBool,
    end: &'a Stop,
}

impl Upkeep<'_> {
    /// Does what is due, unless another process is at it.
    pub(crate) fn once(history: &History, warn: impl Fn(&Error), stop: &Stop) -> Result<()> {
        pass(history, &mut tidier(history, stop), &warn)
    }

    /// Runs `follow` beside a thread that tidies, and tells `warn` of its failures.
    pub(crate) fn beside<T>(
        history: &History,
        warn: impl Fn(&Error) + Send,
        follow: impl FnOnce(&Upkeep<'_>) -> Result<T>,
    ) -> Result<T> {
        let (has_met_damage, end) = (&AtomicBool::new(false), &Stop::new());
        let (wake, woken) = mpsc::sync_channel(1);
        let keep_tidy = move || {
            // There may be no history before the first run.
            if woken.recv().is_err() {
                return;
            }
            let mut tidier = tidier(history, end);
            tidier.sweeper.grace = GRACE;
            let mut forgiveness = Instant::now();
            while !end.is_requested() {
                let (mut pause, start) = (LEAST_PAUSE, Instant::now());
                let forgives = start >= forgiveness;
                if forgives {
                    tidier.forgive();
                }
                match pass(history, &mut tidier, &warn) {
                    Err(error) if !end.is_requested() => {
                        match error.root_cause() {
                            Error::BrokenHistory { .. } => has_met_damage.store(true, Relaxed),
                            _ => pause = PAUSE_AFTER_FAILURE,
                        }
                        warn(&error);
                    }
                    _ => {}
                }
                if forgives {
                    forgiveness = start + PAUSE_AFTER_FAILURE.max(start.elapsed() * RETRY_SHARE);
                }
                end.sleep(pause).ok();
                if woken.recv_timeout(MOST_PAUSE) == Err(RecvTimeoutError::Disconnected) {
                    break;
                }
            }
            if let Ok(Some(desk)) = Desk::take_if_free(&history.dir, Job::Merge) {
                tidier.close(&desk);
            }
        };
        thread::scope(|scope| {
            let started = thread::Builder::new().spawn_scoped(scope, keep_tidy);
            started.with_context(|| "cannot start a thread".into())?;
            follow(&Upkeep {
                wake,
                has_met_damage,
                end,
            })
        })
    }

    /// A run is complete.
    pub(crate) fn wake(&self) {
        self.wake.try_send(()).ok();
    }

    /// Whether it has found the newest run to be broken since the last call.
    pub(crate) fn take_doubt(&self) -> bool {
        self.has_met_damage.swap(false, Relaxed)
    }
}

impl Drop for Upkeep<'_> {
    fn drop(&mut self) {
        self.end.request();
    }
}

fn tidier<'a>(history: &'a History, stop: &'a Stop) -> Tidier<'a> {
    Tidier::new(&history.dir, history.keep.map(Retention::lazy), stop)
}

/// A broken file is an error if the newest run needs it, and otherwise only worth a warning.
fn pass(history: &History, tidier: &mut Tidier<'_>, warn: &impl Fn(&Error)) -> Result<()> {
    let mut tidy = || {
        let Some(mut desk) = Desk::take_if_free(&history.dir, Job::Merge)? else {
            return Ok(());
        };
        let mut faults = tidier.pass(&mut desk)?;
        let fatal = faults.pop_if(|_| tidier.has_lost_newest());
        faults.iter().for_each(warn);
        fatal.map_or(Ok(()), Err)
    };
    tidy().with_context(|| {
        "the destination is up to date, but its history could not be tidied".into()
    })
}
