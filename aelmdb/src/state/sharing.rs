//! Whether an environment is to be interrupted: only if nobody who shares it wants to go on.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::support::lock;

/// Counts openings. Each change takes the way to set the engine's interrupt flag.
#[derive(Default)]
pub(crate) struct Sharing {
    running: AtomicUsize,
    stopped: AtomicUsize,
    is_interrupted: Mutex<bool>,
}

impl Sharing {
    pub(crate) fn join(&self, interrupt: impl FnOnce(bool)) {
        self.running.fetch_add(1, SeqCst);
        self.update(interrupt);
    }

    pub(crate) fn stop(&self, interrupt: impl FnOnce(bool)) {
        self.stopped.fetch_add(1, SeqCst);
        self.running.fetch_sub(1, SeqCst);
        self.update(interrupt);
    }

    pub(crate) fn leave(&self, was_stopped: bool, interrupt: impl FnOnce(bool)) {
        if !was_stopped {
            self.running.fetch_sub(1, SeqCst);
            return self.update(interrupt);
        }
        // The count falls to 0 only once the flag is clear, since `update` then looks no further.
        let mut is_interrupted = lock(&self.is_interrupted);
        if self.stopped.load(SeqCst) == 1 && std::mem::take(&mut *is_interrupted) {
            interrupt(false);
        }
        self.stopped.fetch_sub(1, SeqCst);
    }

    /// Without a stop it takes no lock, which the child of a `fork` might find held.
    pub(crate) fn update(&self, interrupt: impl FnOnce(bool)) {
        if self.stopped.load(SeqCst) == 0 {
            return;
        }
        let mut is_interrupted = lock(&self.is_interrupted);
        let is_due = self.stopped.load(SeqCst) > 0 && self.running.load(SeqCst) == 0;
        // The flag is set anew each time, since a user may have cleared it.
        if std::mem::replace(&mut *is_interrupted, is_due) || is_due {
            interrupt(is_due);
        }
    }
}
