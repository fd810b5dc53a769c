//! Counting the bytes on a pair of pipes, and giving up when none move.
//!
//! Pipes have no timeouts, so one thread blocks on each and the caller waits on channels.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use super::error::LinkError;
use crate::interrupt;

/// The most that one call reads or writes.
pub const CHUNK_LEN: usize = 64 << 10;

#[derive(Clone)]
pub struct Meter {
    sent: Arc<AtomicU64>,
    received: Arc<AtomicU64>,
    timeout: Duration,
}

impl Meter {
    /// `timeout` limits how long no byte may move in either direction.
    pub fn new(timeout: Duration) -> Self {
        Self {
            sent: Arc::default(),
            received: Arc::default(),
            timeout,
        }
    }

    pub fn input<R: Read>(&self, input: R) -> Metered<R> {
        Metered(input, Arc::clone(&self.received))
    }

    pub fn output<W: Write>(&self, output: W) -> Metered<W> {
        Metered(output, Arc::clone(&self.sent))
    }

    pub fn bytes_sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub fn bytes_received(&self) -> u64 {
        self.received.load(Relaxed)
    }

    /// Waits for a value from a thread that works on one of the pipes.
    pub fn wait<T>(&self, channel: &Receiver<T>) -> Result<T, LinkError> {
        let poll = (self.timeout / 8).clamp(Duration::from_micros(1), interrupt::POLL);
        let traffic = || self.bytes_sent() + self.bytes_received();
        // Polls are counted, so that the time for which this process was stopped is not.
        let (mut seen, mut silence) = (traffic(), poll);
        loop {
            if interrupt::is_requested() {
                return Err(LinkError::Interrupted);
            }
            match channel.recv_timeout(poll) {
                Ok(value) => return Ok(value),
                Err(RecvTimeoutError::Disconnected) => return Err(LinkError::Closed),
                Err(RecvTimeoutError::Timeout) if traffic() != seen => {
                    (seen, silence) = (traffic(), poll);
                }
                Err(RecvTimeoutError::Timeout) if silence >= self.timeout => {
                    return Err(LinkError::Silent(self.timeout));
                }
                Err(RecvTimeoutError::Timeout) => silence += poll,
            }
        }
    }
}

/// Counts the bytes that pass.
pub struct Metered<T>(T, Arc<AtomicU64>);

impl<T> Metered<T> {
    fn count(&self, len: usize) -> usize {
        self.1.fetch_add(len as u64, Relaxed);
        len
    }
}

impl<T: Read> Read for Metered<T> {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        self.0.read(buf).map(|len| self.count(len))
    }
}

impl<T: Write> Write for Metered<T> {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        // In pieces, so that a long frame on a slow line doesn't look like silence.
        let piece = &buf[..buf.len().min(CHUNK_LEN)];
        self.0.write(piece).map(|len| self.count(len))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
