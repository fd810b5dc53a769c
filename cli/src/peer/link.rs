//! Frames over a pair of pipes, with a bound on every wait.
//!
//! Pipes have no timeouts, so one thread blocks on each and the caller waits on channels.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use super::error::LinkError;
use super::frame::Frame;
use super::greeting::Role;

/// How many frames may be queued each way, and how many requests a client may leave unanswered.
/// As the two are equal, a client never waits to send: it always gets to read, and so full
/// pipes can't stall both ends.
pub const WINDOW: usize = 4;

const CHUNK_LEN: usize = 64 << 10;
const POLL: Duration = Duration::from_millis(50);

pub struct Link {
    incoming: Receiver<Result<Frame, LinkError>>,
    outgoing: Sender<Frame>,
    /// Yields once for each frame that has left, and disconnects when a write fails.
    written: Receiver<()>,
    unwritten: usize,
    sent: Arc<AtomicU64>,
    received: Arc<AtomicU64>,
    timeout: Duration,
}

impl Link {
    /// `timeout` limits how long no byte may move in either direction.
    pub fn new(
        role: Role,
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        timeout: Duration,
    ) -> Self {
        let (sent, received) = (Arc::default(), Arc::default());

        let (deliver, incoming) = mpsc::sync_channel(WINDOW);
        let mut input = BufReader::with_capacity(CHUNK_LEN, Metered(input, Arc::clone(&received)));
        thread::spawn(move || {
            let mut read_all = || {
                role.await_greeting(&mut input)?;
                while deliver.send(Ok(Frame::read_from(&mut input)?)).is_ok() {}
                Ok(())
            };
            read_all().or_else(|error| deliver.send(Err(error))).ok();
        });

        let (outgoing, queue) = mpsc::channel::<Frame>();
        let (confirm, written) = mpsc::channel();
        let mut output = BufWriter::new(Metered(output, Arc::clone(&sent)));
        thread::spawn(move || -> io::Result<()> {
            role.greet(&mut output)?;
            for frame in queue {
                frame.write_to(&mut output)?;
                confirm.send(()).ok();
            }
            Ok(())
        });

        Self {
            incoming,
            outgoing,
            written,
            unwritten: 0,
            sent,
            received,
            timeout,
        }
    }

    /// Queues a frame, waiting only if [`WINDOW`] earlier ones have yet to leave.
    pub fn send(&mut self, frame: Frame) -> Result<(), LinkError> {
        self.drain_to(WINDOW - 1)?;
        self.unwritten += 1;
        // If the writer has failed, the next wait says why.
        self.outgoing.send(frame).ok();
        Ok(())
    }

    /// Sends a last frame and waits until it has left.
    pub fn finish(&mut self, frame: Frame) -> Result<(), LinkError> {
        self.send(frame)?;
        self.flush()
    }

    pub fn flush(&mut self) -> Result<(), LinkError> {
        self.drain_to(0)
    }

    pub fn receive(&self) -> Result<Frame, LinkError> {
        match self.wait(&self.incoming)?? {
            Frame::Error(text) => Err(LinkError::Reported(text)),
            frame => Ok(frame),
        }
    }

    pub fn bytes_sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub fn bytes_received(&self) -> u64 {
        self.received.load(Relaxed)
    }

    fn drain_to(&mut self, unwritten: usize) -> Result<(), LinkError> {
        while self.unwritten > unwritten {
            match self.wait(&self.written) {
                Ok(()) => self.unwritten -= 1,
                Err(LinkError::Closed) => return Err(self.last_words()),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// A peer that stops reading may have said why, behind the replies that it still owed.
    fn last_words(&self) -> LinkError {
        (0..=WINDOW)
            .find_map(|_| self.receive().err())
            .unwrap_or(LinkError::Closed)
    }

    fn wait<T>(&self, channel: &Receiver<T>) -> Result<T, LinkError> {
        let traffic = || self.bytes_sent() + self.bytes_received();
        let (mut seen, mut since) = (traffic(), Instant::now());
        loop {
            match channel.recv_timeout(POLL) {
                Ok(value) => return Ok(value),
                Err(RecvTimeoutError::Disconnected) => return Err(LinkError::Closed),
                Err(RecvTimeoutError::Timeout) if traffic() != seen => {
                    (seen, since) = (traffic(), Instant::now());
                }
                Err(RecvTimeoutError::Timeout) if since.elapsed() >= self.timeout => {
                    return Err(LinkError::Silent(self.timeout));
                }
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }
}

/// Counts the bytes that pass.
struct Metered<T>(T, Arc<AtomicU64>);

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
