//! A queue of bytes between two threads, with a bound on every wait.
//!
//! Pipes have no time-outs, so a thread blocks on each and its user waits on such a queue.

use std::io::{self, BufRead, Cursor, Read, Write};
use std::sync::mpsc::{self, Receiver, Sender};
use std::{mem, thread};

use super::meter::Meter;
use crate::{Error, Result};

/// The most that one call reads from a stream or writes to it. So a long message on a slow line
/// doesn't look like silence. A mirror's full frame fits, with its header and checksum.
const PIECE_LEN: usize = 65 << 10;
/// How far a writer may be ahead of its reader. It is counted in bytes and not in chunks, so that
/// a busy peer's heartbeats can be taken in for hours while we wait to write.
const BACKLOG: usize = 1 << 20;
/// About what a chunk costs besides its bytes.
const CHUNK_OVERHEAD: usize = 64;

/// The reading end.
pub(crate) struct Input {
    chunks: Receiver<io::Result<Vec<u8>>>,
    /// Gives the cost of each chunk back to the writer.
    taken: Sender<usize>,
    chunk: Cursor<Vec<u8>>,
    cost: usize,
    meter: Meter,
    /// Tells, by being dropped, that the conversation is over.
    pub(super) is_used: Option<Sender<()>>,
}

/// The writing end.
pub(crate) struct Output {
    chunks: Sender<io::Result<Vec<u8>>>,
    taken: Receiver<usize>,
    backlog: usize,
    meter: Meter,
    reader: Meter,
}

/// The thread that passes a queue on to a stream.
pub(crate) struct Courier {
    /// Carries nothing, and is closed when the thread ends.
    alive: Receiver<()>,
    meter: Meter,
}

impl Courier {
    /// Waits, once the [`Output`] has been dropped, until all that was written has left or can't.
    pub(crate) fn finish(self) {
        self.meter.wait(&self.alive).ok();
    }
}

/// Each end waits as long as its meter allows.
pub(super) fn queue(reading: &Meter, writing: &Meter) -> (Input, Output) {
    let (send_chunk, receive_chunk) = mpsc::channel();
    let (send_taken, receive_taken) = mpsc::channel();
    let input = Input {
        chunks: receive_chunk,
        taken: send_taken,
        chunk: Cursor::default(),
        cost: 0,
        meter: reading.clone(),
        is_used: None,
    };
    let output = Output {
        chunks: send_chunk,
        taken: receive_taken,
        backlog: 0,
        meter: writing.clone(),
        reader: reading.clone(),
    };
    (input, output)
}

impl Input {
    /// Starts a thread that passes all of the queue on to `stream`.
    pub(super) fn empty_into(
        mut self,
        mut stream: impl Write + Send + 'static,
        writer: Meter,
    ) -> Courier {
        let ((is_alive, alive), meter) = (mpsc::channel(), writer.clone());
        thread::spawn(move || -> io::Result<()> {
            let _is_alive = is_alive;
            while let chunk @ [_, ..] = self.fill_buf()? {
                let len = chunk.len().min(PIECE_LEN);
                stream.write_all(&chunk[..len])?;
                stream.flush()?;
                writer.note_movement();
                self.consume(len);
            }
            Ok(())
        });
        Courier { alive, meter }
    }

    /// Reads no further than it takes to tell, and consumes nothing.
    pub(super) fn starts_with(&mut self, prefix: &[u8]) -> io::Result<bool> {
        loop {
            let start = self.chunk.fill_buf()?;
            if start.len() >= prefix.len() || !prefix.starts_with(start) {
                return Ok(start.starts_with(prefix));
            }
            match self.next_chunk()? {
                Some(more) => self.chunk.get_mut().extend(more),
                None => return Ok(false),
            }
        }
    }

    /// What has arrived and is unread.
    pub(super) fn buffer(&mut self) -> &[u8] {
        self.chunk.fill_buf().unwrap_or_default()
    }

    fn next_chunk(&mut self) -> io::Result<Option<Vec<u8>>> {
        let chunk = match self.meter.wait(&self.chunks) {
            Err(Error::Closed) => return Ok(None),
            chunk => chunk.map_err(Error::into_stream)??,
        };
        self.cost += chunk.len() + CHUNK_OVERHEAD;
        Ok(Some(chunk))
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.buffer().is_empty()
            && let Some(chunk) = self.next_chunk()?
        {
            self.chunk = Cursor::new(chunk);
        }
        self.chunk.fill_buf()
    }

    fn consume(&mut self, len: usize) {
        self.chunk.consume(len);
        if len > 0 && self.buffer().is_empty() {
            self.taken.send(mem::take(&mut self.cost)).ok();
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
    /// Starts a thread that passes all of `stream` on to the queue.
    pub(super) fn fill_from(mut self, mut stream: impl Read + Send + 'static) {
        thread::spawn(move || -> io::Result<()> {
            let mut buffer = vec![0; PIECE_LEN];
            loop {
                match stream.read(&mut buffer) {
                    Ok(0) => return Ok(()),
                    Ok(len) => self.write_all(&buffer[..len])?,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => {
                        let text = format!("the connection failed: {error}");
                        let failure = io::Error::new(error.kind(), text);
                        self.chunks.send(Err(failure)).ok();
                        return Ok(());
                    }
                }
            }
        });
    }

    /// Waits until all that was written has left, as a process must before it exits.
    pub(crate) fn drain(&mut self) -> Result<()> {
        self.drain_to(0)
    }

    fn drain_to(&mut self, backlog: usize) -> Result<()> {
        self.backlog -= self.taken.try_iter().sum::<usize>();
        while self.backlog > backlog {
            self.backlog -= self.meter.wait(&self.taken)?;
        }
        Ok(())
    }

    fn push(&mut self, chunk: &[u8]) -> Result<()> {
        self.meter.check_stop()?;
        if !chunk.is_empty() {
            self.drain_to(BACKLOG)?;
            self.backlog += chunk.len() + CHUNK_OVERHEAD;
            self.reader.note_movement();
            self.chunks.send(Ok(chunk.into())).or(Err(Error::Closed))?;
        }
        Ok(())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let chunk = &bytes[..bytes.len().min(2 * PIECE_LEN)];
        self.push(chunk).map_err(Error::into_stream)?;
        Ok(chunk.len())
    }

    /// Each chunk is on its way as soon as it is written.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
