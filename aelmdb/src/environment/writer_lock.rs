//! Lets the threads of this process take turns at writing.
//!
//! The engine has its own lock. Queuing here first means that a waiting thread does not count as a
//! user of the map, that a thread can't wait for itself, and that `NO_LOCK` has one writer too.

use std::ptr;
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use crate::transaction::WriteState;
use crate::{Error, Result, lock};

#[derive(Default)]
pub(crate) struct WriterLock {
    queue: Mutex<Queue>,
    released: Condvar,
}

#[derive(Default)]
struct Queue {
    holder: Option<(ThreadId, *const WriteState)>,
    waiting: usize,
}

/// The right to write, given up when dropped.
pub(crate) struct Turn<'env>(&'env WriterLock);

impl WriterLock {
    pub(super) fn acquire(&self) -> Result<Turn<'_>> {
        let me = thread::current().id();
        let mut queue = lock(&self.queue);
        while let Some((holder, _)) = queue.holder {
            if holder == me {
                return Err(Error::WOULD_DEADLOCK);
            }
            queue.waiting += 1;
            queue = self
                .released
                .wait(queue)
                .unwrap_or_else(PoisonError::into_inner);
            queue.waiting -= 1;
        }
        queue.holder = Some((me, ptr::null()));
        Ok(Turn(self))
    }

    pub(crate) fn release(&self) {
        let mut queue = lock(&self.queue);
        queue.holder = None;
        if queue.waiting > 0 {
            self.released.notify_one();
        }
    }

    pub(super) fn is_held(&self) -> bool {
        lock(&self.queue).holder.is_some()
    }

    /// The state of this thread's outermost write transaction, or null.
    pub(crate) fn own_transaction(&self) -> *const WriteState {
        match lock(&self.queue).holder {
            Some((holder, state)) if holder == thread::current().id() => state,
            _ => ptr::null(),
        }
    }
}

impl Turn<'_> {
    /// Passes the turn to a transaction, which calls [`WriterLock::release`] when it ends.
    pub(crate) fn pass_to(self, transaction: *const WriteState) {
        if let Some((_, state)) = &mut lock(&self.0.queue).holder {
            *state = transaction;
        }
        std::mem::forget(self);
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.release();
    }
}
