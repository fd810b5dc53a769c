//! The server's end of a WebSocket: how long it waits for a client, and how it takes leave.

use std::io::ErrorKind::WouldBlock;
use std::io::Read;
use std::net::Shutdown;
use std::time::Duration;

use serde::Serialize;
use tungstenite::protocol::CloseFrame;
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::{Bytes, Error};

use super::limits::MAX_MESSAGE;
use super::shared::Shared;
use crate::socket::{Deadline, Socket, Ticking};

/// How long a client gets to read our last words.
const FAREWELL: Duration = Duration::from_secs(1);

/// Why a connection ends.
pub enum End {
    Gone,
    Idle,
    Oversized,
    Garbled,
    Stopping,
}

impl From<Error> for End {
    fn from(error: Error) -> Self {
        match error {
            Error::Capacity(_) => Self::Oversized,
            Error::Protocol(_) | Error::Utf8(_) => Self::Garbled,
            _ => Self::Gone,
        }
    }
}

pub struct Link<'s> {
    pub socket: Socket<Ticking>,
    pub server: &'s Shared,
}

impl Link<'_> {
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
            match self.socket.poll()? {
                Some(message) => return Ok(message),
                None => self.flush()?,
            }
        }
    }

    /// The next message, if it has arrived already.
    pub fn receive_waiting(&mut self) -> Result<Option<Bytes>, End> {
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
