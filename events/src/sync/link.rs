//! Frames over a connection.

use std::io::{self, Write};

use aelmdb_mirror::Connection;
use aelmdb_mirror::Error::{Closed, Peer};

use super::frame::Frame;
use crate::error::{Error, Result};
use crate::text::printable;

/// How many requests a client may leave unanswered. All but one of as many `Fetch` or `Stored`
/// frames fit a connection's buffer, so the two ends never both wait to send.
pub const WINDOW: usize = 4;

pub struct Link {
    connection: Connection,
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

impl Link {
    pub fn new(connection: Connection) -> Self {
        Self {
            connection,
            bytes_sent: 0,
            bytes_received: 0,
        }
    }

    /// Sends `first` with our greeting, and returns the version of the framing that both ends speak.
    pub fn greet(&mut self, first: Option<Frame>) -> Result<u32> {
        let mut opening = Vec::new();
        if let Some(frame) = first {
            self.bytes_sent += frame.write_to(&mut opening)? as u64;
        }
        let version = self.connection.agree_on_framing(&opening);
        version.map_err(Error::from_link)
    }

    /// It waits only if the connection's buffer is full.
    pub fn send(&mut self, frame: Frame) -> Result<()> {
        let written = frame.write_to(&mut self.connection);
        self.bytes_sent += written.map_err(|error| self.explain(error))? as u64;
        Ok(())
    }

    /// Sends a last frame and waits until it has left.
    pub fn finish(&mut self, frame: Frame) -> Result<()> {
        self.send(frame)?;
        self.flush()
    }

    pub fn flush(&mut self) -> Result<()> {
        self.connection.flush().map_err(|error| self.explain(error))
    }

    pub fn receive(&mut self) -> Result<Frame> {
        let (frame, len) = Frame::read_from(&mut self.connection)?;
        self.bytes_received += len as u64;
        match frame {
            Frame::Error(text) => Err(Error::Link(Peer(printable(text)))),
            frame => Ok(frame),
        }
    }

    /// A peer that stops reading may have said why, behind the replies that it still owed.
    fn explain(&mut self, failed_write: io::Error) -> Error {
        match Error::from_stream(failed_write) {
            closed @ Error::Link(Closed) => {
                let last_words = (0..=WINDOW).find_map(|_| self.receive().err());
                last_words.unwrap_or(closed)
            }
            error => error,
        }
    }
}
