//! The server's end of a WebSocket: how long it waits for a client, and how it takes leave.

use std::collections::VecDeque;
use std::io::ErrorKind::WouldBlock;
use std::io::Read;
use std::net::Shutdown;
use std::time::Duration;

use serde::Serialize;
use tungstenite::protocol::CloseFrame;
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::{Bytes, Error};

use super::limits::MAX_MESSAGE;
use super::refusal::Refusal;
use super::shared::Shared;
use crate::socket::{Deadline, Socket, Ticking};

/// How long a client gets to read our last words.
const FAREWELL: Duration = Duration::from_secs(1);

/// Why a connection ends.
#[derive(Clone, Copy)]
pub enum End {
    Gone,
    Idle,
    Oversized,
    Garbled,
    NotUtf8,
    Stopping,
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        match error {
            Error::Capacity(_) => Self::Oversized,
            Error::Protocol(_) => Self::Garbled,
            Error::Utf8(_) => Self::NotUtf8,
            _ => Self::Gone,
        }
    }
}

pub struct Link<'s> {
    pub socket: Socket<Ticking>,
    pub server: &'s Shared,
    /// The messages that were read during a scan, and the memory that they take.
    read_ahead: VecDeque<Bytes>,
    read_ahead_len: usize,
    /// What has come after them.
    end: Option<End>,
}

impl<'s> Link<'s> {
    pub fn new(socket: Socket<Ticking>, server: &'s Shared) -> Self {
        Self {
            socket,
            server,
            read_ahead: VecDeque::new(),
            read_ahead_len: 0,
            end: None,
        }
    }

    /// Fails if no answer is awaited any more. A client's leave comes after all that it has sent, so
    /// this reads ahead.
    pub fn expect_answer(&mut self) -> Result<(), Refusal> {
        while self.end.is_none() && self.read_ahead_len < MAX_MESSAGE {
            match self.poll_at_once() {
                Ok(Some(message)) => {
                    self.read_ahead_len += size_of::<Bytes>() + message.len();
                    // A copy, since the original may keep a much larger buffer alive.
                    self.read_ahead.push_back(Bytes::copy_from_slice(&message));
                }
                Ok(None) => break,
                Err(end) => self.end = Some(end),
            }
        }
        let has_left = self.end.is_some() || !self.socket.0.can_write();
        match has_left || self.server.stop.is_requested() {
            true => Err(Refusal::new("closed", "the connection is ending")),
            false => Ok(()),
        }
    }

    pub fn queue(&mut self, message: &impl Serialize) -> Result<(), End> {
        self.socket.queue(message)?;
        Ok(())
    }

    /// Waits until the client has taken all that is queued, so that replies never pile up.
    pub fn flush(&mut self) -> Result<(), End> {
        let deadline = Deadline::after(self.server.options.timeout);
        while !self.socket.flush()? {
            self.check(deadline)?;
        }
        Ok(())
    }

    /// Waits for a whole message. Pings and parts of one don't extend the wait.
    pub fn receive(&mut self) -> Result<Bytes, End> {
        self.flush()?;
        let deadline = Deadline::after(self.server.options.timeout);
        loop {
            self.check(deadline)?;
            if let Some(message) = self.take_read_ahead()? {
                return Ok(message);
            }
            match self.socket.poll()? {
                Some(message) => return Ok(message),
                None => self.flush()?,
            }
        }
    }

    /// The next message, if it has arrived already.
    pub fn receive_waiting(&mut self) -> Result<Option<Bytes>, End> {
        match self.take_read_ahead()? {
            None => self.poll_at_once(),
            message => Ok(message),
        }
    }

    /// The next message that was read during a scan.
    pub fn take_read_ahead(&mut self) -> Result<Option<Bytes>, End> {
        let Some(message) = self.read_ahead.pop_front() else {
            return self.end.map_or(Ok(None), Err);
        };
        self.read_ahead_len -= size_of::<Bytes>() + message.len();
        Ok(Some(message))
    }

    fn poll_at_once(&mut self) -> Result<Option<Bytes>, End> {
        self.set_nonblocking(true)?;
        let message = self.socket.poll();
        self.set_nonblocking(false)?;
        Ok(message?)
    }

    pub fn close(mut self, end: End) {
        let (code, reason) = match end {
            End::Gone => return,
            End::Idle => {
                let seconds = self.server.options.timeout.as_secs_f64();
                (CloseCode::Policy, format!("closed: idle for {seconds} s"))
            }
            End::Oversized => {
                let reason = format!("invalid: the message is over {MAX_MESSAGE} bytes");
                (CloseCode::Size, reason)
            }
            End::Garbled => (CloseCode::Protocol, "invalid: not WebSocket text".into()),
            End::NotUtf8 => (CloseCode::Invalid, "invalid: the text is not UTF-8".into()),
            End::Stopping => (CloseCode::Away, "closed: the server is stopping".into()),
        };
        // Clients show a notice more readily than the reason of a close frame.
        self.queue(&("NOTICE", &reason)).ok();
        let reason = reason.into();
        self.socket.0.close(Some(CloseFrame { code, reason })).ok();
        let deadline = Deadline::after(FAREWELL);
        while matches!(self.socket.flush(), Ok(false)) && !deadline.has_passed() {}
        hang_up(self.socket.0.get_mut());
    }

    fn check(&self, deadline: Deadline) -> Result<(), End> {
        match () {
            _ if self.server.stop.is_requested() => Err(End::Stopping),
            _ if deadline.has_passed() => Err(End::Idle),
            _ => Ok(()),
        }
    }

    fn set_nonblocking(&self, is_on: bool) -> Result<(), End> {
        let tcp = &self.socket.0.get_ref().tcp;
        tcp.set_nonblocking(is_on).or(Err(End::Gone))
    }
}

/// Closing with unread input would reset the connection, and the client could miss our last words.
pub fn hang_up(stream: &mut Ticking) {
    stream.tcp.shutdown(Shutdown::Write).ok();
    let (deadline, mut discarded) = (Deadline::after(FAREWELL), [0; 8192]);
    while !deadline.has_passed() {
        match stream.read(&mut discarded) {
            Ok(1..) => {}
            Err(error) if error.kind() == WouldBlock => {}
            _ => return,
        }
    }
}
