//! Writing a long stream of events, so that an interruption keeps most of them.
//!
//! Ids fall all over the index, so each commit rewrites about as many of its pages as it adds
//! records, up to all of them. A commit therefore waits until it doubles the store, and all
//! of them together write the index no more than a few times.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{fmt, mem, thread};

use super::handle::{Added, Store};
use super::staged::Staging;
use crate::error::{Error, Result, bail, ensure};
use crate::event::Event;

/// The first commit to a small store has this many events.
const FIRST_COMMIT: u64 = 8192;
/// A slow stream is committed this often, which bounds what an interruption loses.
const COMMIT_INTERVAL: Duration = Duration::from_secs(60);
/// How often [`BulkWriter::commit`] lets its caller show a sign of life.
const HEARTBEAT: Duration = Duration::from_millis(250);

/// Collects events while another thread commits the earlier ones.
pub struct BulkWriter<'store> {
    store: &'store Store,
    staging: Staging,
    /// The records of the store at the start, and the events handed over since.
    store_size: u64,
    handed_over_at: Instant,
    jobs: Sender<Staging>,
    outcomes: Receiver<Result<Added>>,
    is_committing: bool,
    /// Events have been lost, so no later call may pass for a success.
    has_failed: bool,
    added: Added,
}

impl Store {
    /// Runs `work`, and commits the events that it adds, even if it fails later. Only the
    /// store's [`stop`](crate::StoreOptions::stop) or a failure to write drops those that wait.
    ///
    /// The write lock is held only during a commit, never while `work` waits for something.
    pub fn in_bulk<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut BulkWriter<'_>) -> Result<T, E>,
    ) -> Result<(T, Added), E> {
        thread::scope(|scope| {
            let (jobs, queue) = mpsc::channel();
            let (report, outcomes) = mpsc::channel();
            scope.spawn(move || {
                queue
                    .iter()
                    .try_for_each(|job| report.send(self.commit(job)))
            });
            let mut bulk = BulkWriter {
                store: self,
                staging: Staging::new(&self.scratch_dir()),
                store_size: self.read(|now| now.count())?,
                handed_over_at: Instant::now(),
                jobs,
                outcomes,
                is_committing: false,
                has_failed: false,
                added: Added::default(),
            };
            let outcome = work(&mut bulk);
            // A failure to write matters most, unless `work` has met it and tells it itself.
            if outcome.is_ok() || !bulk.has_failed {
                bulk.commit(|| Ok::<_, E>(()))?;
            }
            Ok((outcome?, bulk.added))
        })
    }

    fn commit(&self, staging: Staging) -> Result<Added> {
        let written = staging
            .finish()?
            .write(self, usize::MAX, |_| {}, |_| Ok(()))?;
        let conflicts = written.conflicts.earliest.into_values();
        Ok(Added {
            count: written.added,
            completed: written.completed,
            conflicts: conflicts.map(|conflict| *conflict.record.id()).collect(),
        })
    }
}

impl BulkWriter<'_> {
    /// Takes an event. Unless it fails, it does not wait for a commit. It may return the error of
    /// an earlier one. After an error, every call fails.
    pub fn add(&mut self, event: Event<'_>) -> Result<()> {
        self.ensure_whole()?;
        if let Err(error) = self.staging.push(self.staging.count(), event) {
            // A commit under way still lands, and must be counted.
            while self.is_committing && self.await_outcome(HEARTBEAT).is_ok() {}
            self.has_failed = true;
            return Err(error);
        }
        if self.is_committing {
            self.await_outcome(Duration::ZERO)?;
        } else if self.staging.count() >= self.store_size.max(FIRST_COMMIT)
            || self.handed_over_at.elapsed() >= COMMIT_INTERVAL
        {
            self.hand_over();
        }
        Ok(())
    }

    /// Waits until every event so far is committed, and calls `meanwhile` a few times a second.
    pub fn commit<E: From<Error>>(
        &mut self,
        mut meanwhile: impl FnMut() -> Result<(), E>,
    ) -> Result<(), E> {
        self.ensure_whole()?;
        let mut last_sign = Instant::now();
        while self.is_committing || self.staging.count() > 0 {
            if !self.is_committing {
                self.hand_over();
            }
            self.await_outcome(HEARTBEAT)?;
            if self.is_committing && last_sign.elapsed() >= HEARTBEAT {
                meanwhile()?;
                last_sign = Instant::now();
            }
        }
        Ok(())
    }

    /// What has been committed so far. It stays in the store even if [`Store::in_bulk`] fails.
    pub fn committed(&self) -> &Added {
        &self.added
    }

    /// The caller takes from it what it has reported.
    pub(crate) fn unreported(&mut self) -> &mut Added {
        &mut self.added
    }

    fn ensure_whole(&self) -> Result<()> {
        ensure!(
            !self.has_failed,
            "an earlier write has failed, and its events were not stored"
        );
        Ok(())
    }

    fn hand_over(&mut self) {
        let job = mem::replace(&mut self.staging, Staging::new(&self.store.scratch_dir()));
        self.store_size += job.count();
        self.handed_over_at = Instant::now();
        self.is_committing = true;
        // If the thread is gone, the next wait says so.
        self.jobs.send(job).ok();
    }

    fn await_outcome(&mut self, timeout: Duration) -> Result<()> {
        let outcome = match timeout.is_zero() {
            true => self
                .outcomes
                .try_recv()
                .map_err(|_| RecvTimeoutError::Timeout),
            false => self.outcomes.recv_timeout(timeout),
        };
        match outcome {
            Ok(added) => {
                self.is_committing = false;
                self.has_failed = added.is_err();
                self.added.merge(added?);
            }
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => bail!("the thread that commits has stopped"),
        }
        Ok(())
    }
}

impl fmt::Debug for BulkWriter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BulkWriter").finish_non_exhaustive()
    }
}
