//! Standard output that does not keep its writer waiting for long.
//!
//! A command that prints while it holds a snapshot would otherwise make the file grow for as long
//! as nobody reads, as under a pager. What is not read in time goes to a temporary file.

use std::fs::File;
use std::io::{self, Seek, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{mem, thread};

use crate::interrupt;

const CHUNK_LEN: usize = 64 << 10;

pub struct Spool {
    pending: Vec<u8>,
    chunks: Sender<Vec<u8>>,
    printed: Receiver<io::Result<()>>,
    is_printing: bool,
    has_begun: bool,
    /// How much longer the reader is waited for, in all.
    time_left: Duration,
    overflow: Option<File>,
}

impl Spool {
    pub fn new(time_left: Duration) -> Self {
        let ((chunks, to_print), (report, printed)) = (mpsc::channel::<Vec<u8>>(), mpsc::channel());
        thread::spawn(move || {
            to_print
                .iter()
                .try_for_each(|chunk| report.send(print(&chunk)))
        });
        Self {
            pending: Vec::new(),
            chunks,
            printed,
            is_printing: false,
            has_begun: false,
            time_left,
            overflow: None,
        }
    }

    /// Forgets all that was written, unless some has been printed.
    pub fn take_back(&mut self) -> bool {
        self.pending.clear();
        !self.has_begun
    }

    /// Prints the rest, however long that takes.
    pub fn finish(mut self) -> io::Result<()> {
        self.time_left = Duration::MAX;
        self.await_printer()?;
        if let Some(mut overflow) = self.overflow {
            overflow.rewind()?;
            io::copy(&mut overflow, &mut io::stdout())?;
        }
        print(&self.pending)
    }

    /// Returns whether the last chunk was printed in time.
    fn await_printer(&mut self) -> io::Result<bool> {
        while self.is_printing && !self.time_left.is_zero() {
            if interrupt::is_requested() {
                return Err(io::Error::other("interrupted"));
            }
            let start = Instant::now();
            match self
                .printed
                .recv_timeout(self.time_left.min(interrupt::POLL))
            {
                Ok(printed) => {
                    self.is_printing = false;
                    printed?;
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(io::ErrorKind::Other.into()),
            }
            self.time_left = self.time_left.saturating_sub(start.elapsed());
        }
        Ok(!self.is_printing)
    }

    fn pass_on(&mut self) -> io::Result<()> {
        self.has_begun = true;
        if self.overflow.is_none() && self.await_printer()? {
            self.is_printing = self.chunks.send(mem::take(&mut self.pending)).is_ok();
            return Ok(());
        }
        // The reader may have left meanwhile.
        if let Ok(printed) = self.printed.try_recv() {
            self.is_printing = false;
            printed?;
        }
        let overflow = match &mut self.overflow {
            Some(file) => file,
            none => none.insert(tempfile::tempfile().map_err(|error| {
                io::Error::other(format!(
                    "it is not being read, and no temporary file can hold it: {error}"
                ))
            })?),
        };
        overflow.write_all(&self.pending)?;
        self.pending.clear();
        Ok(())
    }
}

fn print(bytes: &[u8]) -> io::Result<()> {
    let mut output = io::stdout().lock();
    output.write_all(bytes).and_then(|()| output.flush())
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Only after a whole line, so that output which ends in an error ends in one too.
        if self.pending.len() >= CHUNK_LEN && self.pending.ends_with(b"\n") {
            self.pass_on()?;
        }
        self.pending.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    /// Only [`finish`](Self::finish) waits for the reader.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
