//! Lets the threads of this process take turns at writing.
//!
//! The engine has its own lock. Queuing here first means that a waiting thread does not count as a
//! user of the map, that a thread can't wait for itself, and that `NO_LOCK` has one writer too.

use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use crate::support::lock;
use crate::{Error, Result};

#[derive(Default)]
pub(crate) struct WriterLock {
    queue: Mutex<Queue>,
    released: Condvar,
}

#[derive(Default)]
struct Queue {
    holder: Option<ThreadId>,
    waiting: usize,
}

/// The right to write, given up when dropped.
pub(crate) struct Turn<'env>(&'env WriterLock);

impl WriterLock {
    pub(crate) fn acquire(&self) -> Result<Turn<'_>> {
        let me = thread::current().id();
        let mut queue = lock(&self.queue);
        while let Some(holder) = queue.holder {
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
        queue.holder = Some(me);
        Ok(Turn(self))
    }

    pub(super) fn release(&self) {
        let mut queue = lock(&self.queue);
        queue.holder = None;
        if queue.waiting > 0 {
            self.released.notify_one();
        }
    }

    pub(super) fn is_held(&self) -> bool {
        lock(&self.queue).holder.is_some()
    }

    pub(crate) fn is_held_by_this_thread(&self) -> bool {
        lock(&self.queue).holder == Some(thread::current().id())
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.release();
    }
}
