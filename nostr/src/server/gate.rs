//! Two ways to share something scarce among connections: wait for it, or be refused.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Lets so many threads in at a time, in the order of their arrival.
pub struct Gate(Mutex<Queue>);

struct Queue {
    free: usize,
    waiting: VecDeque<Sender<()>>,
}

pub struct Turn<'gate>(&'gate Gate);

impl Gate {
    pub fn new(width: usize) -> Self {
        Self(Mutex::new(Queue {
            free: width,
            waiting: VecDeque::new(),
        }))
    }

    pub fn enter(&self) -> Turn<'_> {
        let mut queue = lock(&self.0);
        if queue.free > 0 {
            queue.free -= 1;
        } else {
            let (wake, woken) = mpsc::channel();
            queue.waiting.push_back(wake);
            drop(queue);
            woken.recv().ok();
        }
        Turn(self)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut queue = lock(&self.0.0);
        match queue.waiting.pop_front() {
            Some(next) => next.send(()).unwrap_or_default(),
            None => queue.free += 1,
        }
    }
}

/// An amount from which shares are taken, or refused at once.
pub struct Budget {
    total: usize,
    used: Arc<AtomicUsize>,
}

/// Goes back to its budget when dropped.
pub struct Share {
    amount: usize,
    used: Arc<AtomicUsize>,
}

impl Budget {
    pub fn new(total: usize) -> Self {
        let used = Arc::default();
        Self { total, used }
    }

    pub fn take(&self, amount: usize) -> Option<Share> {
        let add = |used: usize| used.checked_add(amount).filter(|&sum| sum <= self.total);
        self.used.fetch_update(SeqCst, SeqCst, add).ok()?;
        let used = Arc::clone(&self.used);
        Some(Share { amount, used })
    }

    pub fn is_unused(&self) -> bool {
        self.used.load(SeqCst) == 0
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.used.fetch_sub(self.amount, SeqCst);
    }
}

/// One connection's panic must not end the others. What these locks guard is never half updated.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_budget_is_never_overdrawn_and_gets_its_shares_back() {
        let budget = Budget::new(10);
        let (most, rest) = (budget.take(7).unwrap(), budget.take(3).unwrap());
        assert!(budget.take(1).is_none() && budget.take(usize::MAX).is_none());
        drop(most);
        assert!(budget.take(8).is_none() && budget.take(7).is_some());
        drop(rest);
        assert!(budget.is_unused());
    }
}
