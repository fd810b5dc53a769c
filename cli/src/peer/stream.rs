//! Byte streams with a bound on every wait, for a protocol that does its own framing.

use std::io::{self, BufRead, Cursor, Read, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use super::error::LinkError;
use super::meter::{CHUNK_LEN, Meter, Metered};
use crate::interrupt;

/// How far a writer may be ahead of its reader. It is counted in bytes and not in chunks, so that
/// a busy peer's heartbeats can be taken in for hours while we wait to write.
const BACKLOG: usize = 1 << 20;
/// About what a chunk costs besides its bytes.
const CHUNK_OVERHEAD: usize = 64;

/// The reading end of a queue of bytes. Its errors hold a [`LinkError`].
pub struct Input {
    chunks: Receiver<Vec<u8>>,
    /// Gives the cost of each chunk back to the writer.
    taken: Sender<usize>,
    chunk: Cursor<Vec<u8>>,
    meter: Meter,
}

/// The writing end of a queue of bytes. Its errors hold a [`LinkError`].
pub struct Output {
    chunks: Sender<Vec<u8>>,
    taken: Receiver<usize>,
    backlog: usize,
    meter: Meter,
}

/// Joins two threads. The first waits without a limit, and the second until the first has been
/// silent for `timeout`.
pub fn link(timeout: Duration) -> ((Input, Metered<Output>), (Input, Output)) {
    let (meter, unlimited) = (Meter::new(timeout), Meter::new(Duration::MAX));
    let (second_input, first_output) = queue(meter.clone(), unlimited.clone());
    let (first_input, second_output) = queue(unlimited, meter.clone());
    let first = (first_input, meter.output(first_output));
    (first, (second_input, second_output))
}

/// Puts a thread on each stream. `timeout` limits how long no byte may move in either direction.
pub fn timed(
    input: impl Read + Send + 'static,
    output: impl Write + Send + 'static,
    timeout: Duration,
) -> (Input, Output) {
    let (meter, unlimited) = (Meter::new(timeout), Meter::new(Duration::MAX));

    let (our_input, mut arrivals) = queue(meter.clone(), unlimited.clone());
    let mut input = meter.input(input);
    thread::spawn(move || -> io::Result<()> {
        let mut buffer = vec![0; CHUNK_LEN];
        loop {
            match input.read(&mut buffer) {
                Ok(0) => return Ok(()),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => arrivals.write_all(&buffer[..read?])?,
            }
        }
    });

    let (mut departures, our_output) = queue(unlimited, meter.clone());
    let mut output = meter.output(output);
    thread::spawn(move || -> io::Result<()> {
        while let chunk @ [_, ..] = departures.fill_buf()? {
            output.write_all(chunk)?;
            output.flush()?;
            let len = chunk.len();
            departures.consume(len);
        }
        Ok(())
    });
    (our_input, our_output)
}

fn queue(reading: Meter, writing: Meter) -> (Input, Output) {
    let (send_chunk, receive_chunk) = mpsc::channel();
    let (send_taken, receive_taken) = mpsc::channel();
    let input = Input {
        chunks: receive_chunk,
        taken: send_taken,
        chunk: Cursor::default(),
        meter: reading,
    };
    let output = Output {
        chunks: send_chunk,
        taken: receive_taken,
        backlog: 0,
        meter: writing,
    };
    (input, output)
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.chunk.fill_buf()?.is_empty() {
            match self.meter.wait(&self.chunks) {
                Err(LinkError::Closed) => {}
                chunk => self.chunk = Cursor::new(chunk?),
            }
        }
        self.chunk.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        self.chunk.consume(len);
        let whole = self.chunk.get_ref().len();
        if len > 0 && self.chunk.position() == whole as u64 {
            self.taken.send(whole + CHUNK_OVERHEAD).ok();
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl Output {
    /// Waits until all that was written has left, as a process must before it exits.
    pub fn finish(mut self) -> Result<(), LinkError> {
        self.drain_to(0)
    }

    fn drain_to(&mut self, backlog: usize) -> Result<(), LinkError> {
        self.backlog -= self.taken.try_iter().sum::<usize>();
        while self.backlog > backlog {
            self.backlog -= self.meter.wait(&self.taken)?;
        }
        Ok(())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if interrupt::is_requested() {
            return Err(LinkError::Interrupted.into());
        }
        let chunk = &bytes[..bytes.len().min(2 * CHUNK_LEN)];
        if !chunk.is_empty() {
            self.drain_to(BACKLOG)?;
            self.backlog += chunk.len() + CHUNK_OVERHEAD;
            self.chunks.send(chunk.into()).or(Err(LinkError::Closed))?;
        }
        Ok(chunk.len())
    }

    /// Each chunk is on its way as soon as it is written.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
