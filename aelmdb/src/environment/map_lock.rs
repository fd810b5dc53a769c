//! Keeps the map in place while anything points into it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{PoisonError, RwLock, RwLockReadGuard};
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Result};

const CLOSED: usize = 1 << (usize::BITS - 1);

/// A reader-writer lock whose readers, the transactions, cost one atomic operation each way and
/// may leave from another thread.
#[derive(Default)]
pub(crate) struct MapLock {
    users: Users,
    /// Written during a resize. True once a failed one has left the engine without a map.
    lost: RwLock<bool>,
}

/// The number of transactions, plus `CLOSED` while no new one may begin. It has a cache line to
/// itself, because every operation reads its neighbours.
#[derive(Default)]
#[repr(align(128))]
struct Users(AtomicUsize);

impl MapLock {
    /// Counts a transaction in, until [`leave`](Self::leave).
    #[inline]
    pub(crate) fn enter(&self) -> Result<()> {
        while self.users.0.fetch_add(1, Ordering::Acquire) & CLOSED != 0 {
            self.leave();
            drop(self.hold()?);
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn leave(&self) {
        self.users.0.fetch_sub(1, Ordering::Release);
    }

    pub(super) fn users(&self) -> usize {
        self.users.0.load(Ordering::Acquire) & !CLOSED
    }

    /// Holds the map for one call. A resize waits for that, where a transaction makes it fail.
    pub(super) fn hold(&self) -> Result<RwLockReadGuard<'_, bool>> {
        let lost = self.lost.read().unwrap_or_else(PoisonError::into_inner);
        if *lost { Err(Error::Panic) } else { Ok(lost) }
    }

    /// Runs `remap` with no transaction open, after waiting up to `patience` for them to end.
    /// `remap` sets its argument if it loses the map.
    pub(super) fn exclusively(
        &self,
        patience: Duration,
        remap: impl FnOnce(&mut bool) -> Result<()>,
    ) -> Result<()> {
        let mut lost = self.lost.write().unwrap_or_else(PoisonError::into_inner);
        if *lost {
            return Err(Error::Panic);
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
            remap(&mut lost)
        };
        if !*lost {
            self.users.0.fetch_and(!CLOSED, Ordering::Release);
        }
        result
    }
}
