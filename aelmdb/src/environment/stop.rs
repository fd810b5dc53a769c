//! Stopping a whole job, with all the environments that it opens.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::{Duration, Instant};

use super::env::Environment;
use crate::state::Opening;
use crate::support::lock;
use crate::{Error, Result};

/// How long a sleep goes without looking at the flag.
const POLL: Duration = Duration::from_millis(50);

/// The way to end a mirror, an import or a sync from another thread. Clones share one request,
/// which can't be taken back. A wait for another writer's lock goes on until that is free.
///
/// ```
/// # use aelmdb::{Environment, Error, Stop, Transaction};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// # let db = env.open_db(None)?;
/// let stop = Stop::new();
/// stop.watch(&env);
/// stop.request();
/// assert_eq!(env.begin_ro_txn()?.get(db, &"key"), Err(Error::INTERRUPTED));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Stop {
    is_requested: Arc<AtomicBool>,
    watched: Arc<Mutex<Vec<Weak<Opening>>>>,
}

impl Stop {
    /// One that has not been requested.
    pub fn new() -> Stop {
        Stop::default()
    }

    /// Asks the job to end, and [interrupts](Environment::set_interrupt) the environments that are
    /// watched. It takes a lock, so call it from a thread and not from a signal handler.
    pub fn request(&self) {
        self.is_requested.store(true, SeqCst);
        // Dropping the last reference to an opening can wait, so all are stopped before that.
        let openings: Vec<_> = lock(&self.watched)
            .iter()
            .filter_map(Weak::upgrade)
            .collect();
        for opening in &openings {
            opening.stop();
        }
    }

    /// Whether the job is to end.
    pub fn is_requested(&self) -> bool {
        self.is_requested.load(SeqCst)
    }

    /// Lets a request interrupt `env`, unless a handle that is not stopped shares its environment.
    /// Others must not suffer, so a job also asks [`is_requested`](Self::is_requested) between steps.
    ///
    /// A stopped handle stays stopped, so open a new one for the next job. To interrupt a handle
    /// and then use it again, take its [`interrupter`](Environment::interrupter) instead.
    pub fn watch(&self, env: &Environment) {
        let mut watched = lock(&self.watched);
        watched.retain(|opening| opening.strong_count() > 0);
        watched.push(Arc::downgrade(&env.opening));
        if self.is_requested() {
            env.opening.stop();
        }
    }

    /// Sleeps, and fails with [`Error::INTERRUPTED`] soon after a request.
    pub fn sleep(&self, time: Duration) -> Result<()> {
        let start = Instant::now();
        while !self.is_requested() {
            match time.saturating_sub(start.elapsed()) {
                Duration::ZERO => return Ok(()),
                rest => thread::sleep(rest.min(POLL)),
            }
        }
        Err(Error::INTERRUPTED)
    }
}

/// Setting the flag, as a signal handler may, ends every wait. A long call into the engine goes on
/// until someone calls [`request`](Stop::request).
impl From<Arc<AtomicBool>> for Stop {
    fn from(is_requested: Arc<AtomicBool>) -> Stop {
        Stop {
            is_requested,
            watched: Arc::default(),
        }
    }
}
