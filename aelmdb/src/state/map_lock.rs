//! Keeps the map in place while anything points into it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::thread;
use std::time::{Duration, Instant};

use crate::support::lock;
use crate::{Error, Result};

const CLOSED: usize = 1 << (usize::BITS - 1);

/// A reader-writer lock whose readers, the transactions, cost one atomic operation each way and
/// may leave from another thread.
#[derive(Default)]
pub(crate) struct MapLock {
    users: Users,
    /// Held for as long as `CLOSED` is set. New transactions wait on it.
    closed: Mutex<()>,
    /// Held for the remapping alone, so that a transaction being waited for can still call `stat`.
    remapping: RwLock<()>,
}

/// The number of transactions, plus `CLOSED` while no new one may begin. It has a cache line to
/// itself, because every operation reads its neighbours.
#[derive(Default)]
#[repr(align(128))]
struct Users(AtomicUsize);

impl MapLock {
    /// Counts a transaction in, until [`leave`](Self::leave).
    #[inline]
    pub(crate) fn enter(&self) {
        while self.users.0.fetch_add(1, Ordering::Acquire) & CLOSED != 0 {
            self.leave();
            drop(lock(&self.closed));
        }
    }

    #[inline]
    pub(crate) fn leave(&self) {
        self.users.0.fetch_sub(1, Ordering::Release);
    }

    fn users(&self) -> usize {
        self.users.0.load(Ordering::Acquire) & !CLOSED
    }

    /// Holds the map for one call. A resize waits for that, where a transaction makes it fail.
    pub(crate) fn hold(&self) -> RwLockReadGuard<'_, ()> {
        self.remapping
            .read()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `remap` with no transaction open, after waiting up to `patience` for them to end.
    /// It does neither unless `is_needed`, which is asked once earlier remaps have finished.
    pub(crate) fn exclusively(
        &self,
        patience: Duration,
        is_needed: impl FnOnce() -> bool,
        remap: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let _closed = lock(&self.closed);
        if !is_needed() {
            return Ok(());
        }
        let start = Instant::now();
        let mut busy = self.users.0.fetch_or(CLOSED, Ordering::Acquire) != 0;
        while busy && start.elapsed() < patience {
            thread::sleep(Duration::from_micros(200));
            busy = self.users() != 0;
        }
        let result = if busy {
            Err(Error::MAP_IN_USE)
        } else {
            let _remapping = self.remapping.write();
            remap()
        };
        self.users.0.fetch_and(!CLOSED, Ordering::Release);
        result
    }
}
