//! Frames over a pair of pipes, with a bound on every wait.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use super::error::LinkError;
use super::frame::Frame;
use super::greeting::Role;
use super::meter::{CHUNK_LEN, Meter};

/// How many frames may be queued each way, and how many requests a client may leave unanswered.
/// As the two are equal, a client never waits to send: it always gets to read, and so full
/// pipes can't stall both ends.
pub const WINDOW: usize = 4;

pub struct Link {
    incoming: Receiver<Result<Frame, LinkError>>,
    outgoing: Sender<Frame>,
    /// Yields once for each frame that has left, and disconnects when a write fails.
    written: Receiver<()>,
    unwritten: usize,
    meter: Meter,
    version: Arc<OnceLock<u8>>,
}

impl Link {
    /// `timeout` limits how long no byte may move in either direction.
    pub fn new(
        role: Role,
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        timeout: Duration,
    ) -> Self {
        let meter = Meter::new(timeout);

        let (deliver, incoming) = mpsc::sync_channel(WINDOW);
        let mut input = BufReader::with_capacity(CHUNK_LEN, meter.input(input));
        let version = Arc::new(OnceLock::new());
        let agreed = Arc::clone(&version);
        thread::spawn(move || {
            let mut read_all = || {
                agreed.set(role.await_greeting(&mut input)?).ok();
                while deliver.send(Ok(Frame::read_from(&mut input)?)).is_ok() {}
                Ok(())
            };
            read_all().or_else(|error| deliver.send(Err(error))).ok();
        });

        let (outgoing, queue) = mpsc::channel::<Frame>();
        let (confirm, written) = mpsc::channel();
        let mut output = BufWriter::new(meter.output(output));
        thread::spawn(move || -> io::Result<()> {
            // A server has greeted already, before it knew what kind of client it has.
            if role == Role::Client {
                role.greet(&mut output)?;
            }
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
            meter,
            version,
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
        match self.meter.wait(&self.incoming)?? {
            Frame::Error(text) => Err(LinkError::Reported(text)),
            frame => Ok(frame),
        }
    }

    /// The version of the framing that both ends speak. It is known once a frame has come.
    pub fn version(&self) -> u8 {
        self.version.get().copied().unwrap_or(1)
    }

    pub fn bytes_sent(&self) -> u64 {
        self.meter.bytes_sent()
    }

    pub fn bytes_received(&self) -> u64 {
        self.meter.bytes_received()
    }

    fn drain_to(&mut self, unwritten: usize) -> Result<(), LinkError> {
        while self.unwritten > unwritten {
            match self.meter.wait(&self.written) {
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
}
