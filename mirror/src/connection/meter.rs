//! Waiting for a stream's thread, and giving up when no byte moves.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use aelmdb::Stop;

use crate::{Error, Result};

/// How long a wait may go without asking whether it is to stop.
const POLL: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(super) struct Meter {
    moves: Arc<AtomicU64>,
    timeout: Duration,
    stop: Stop,
}

impl Meter {
    /// `timeout` limits how long no byte may move in either direction.
    pub(super) fn new(timeout: Duration, stop: &Stop) -> Self {
        Self {
            moves: Arc::default(),
            timeout,
            stop: stop.clone(),
        }
    }

    /// Sees the same movement, but gives up after `limit` at the latest.
    pub(super) fn capped_at(&self, limit: Duration) -> Self {
        Self {
            timeout: self.timeout.min(limit),
            ..self.clone()
        }
    }

    pub(super) fn note_movement(&self) {
        self.moves.fetch_add(1, Relaxed);
    }

    pub(super) fn check_stop(&self) -> Result<()> {
        match self.stop.is_requested() {
            true => Err(Error::Stopped),
            false => Ok(()),
        }
    }

    pub(super) fn wait<T>(&self, channel: &Receiver<T>) -> Result<T> {
        let poll = (self.timeout / 8).clamp(Duration::from_micros(1), POLL);
        let moves = || self.moves.load(Relaxed);
        // Polls are counted, so that the time for which this process was stopped is not.
        let (mut seen, mut silence) = (moves(), poll);
        loop {
            self.check_stop()?;
            match channel.recv_timeout(poll) {
                Ok(value) => return Ok(value),
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Closed),
                Err(RecvTimeoutError::Timeout) if moves() != seen => {
                    (seen, silence) = (moves(), poll);
                }
                Err(RecvTimeoutError::Timeout) if silence >= self.timeout => {
                    return Err(Error::Silent(self.timeout));
                }
                Err(RecvTimeoutError::Timeout) => silence += poll,
            }
        }
    }
}
