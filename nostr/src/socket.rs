//! A WebSocket whose calls all return within about a tick, whatever the peer does. The caller
//! repeats them, and in between looks at its deadline.

use std::io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use aelmdb::Stop;
use serde::Serialize;
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Bytes, Error, Message, WebSocket};

use crate::signed::to_json;

const TICK: Duration = Duration::from_millis(250);

/// A connection that reports `WouldBlock` once a tick, even while a peer trickles bytes.
pub struct Ticking {
    pub tcp: TcpStream,
    last_tick: Instant,
    stop: Option<Stop>,
}

impl Ticking {
    pub fn new(tcp: TcpStream) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        tcp.set_read_timeout(Some(TICK))?;
        tcp.set_write_timeout(Some(TICK))?;
        let last_tick = Instant::now();
        Ok(Self {
            tcp,
            last_tick,
            stop: None,
        })
    }

    /// Makes every read and write fail once `stop` is requested.
    pub fn until(self, stop: &Stop) -> Self {
        let stop = Some(stop.clone());
        Self { stop, ..self }
    }

    fn attempt(&mut self, io: impl FnOnce(&TcpStream) -> io::Result<usize>) -> io::Result<usize> {
        if self.stop.as_ref().is_some_and(Stop::is_requested) {
            return Err(io::Error::other("interrupted"));
        }
        if self.last_tick.elapsed() < TICK {
            match io(&self.tcp) {
                Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => {}
                done => return done,
            }
        }
        self.last_tick = Instant::now();
        Err(WouldBlock.into())
    }
}

impl Read for Ticking {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.attempt(|mut tcp| tcp.read(buffer))
    }
}

impl Write for Ticking {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|mut tcp| tcp.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A time by which the peer must have done something.
#[derive(Clone, Copy)]
pub struct Deadline {
    start: Instant,
    pub allowed: Duration,
}

impl Deadline {
    pub fn after(allowed: Duration) -> Self {
        let start = Instant::now();
        Self { start, allowed }
    }

    pub fn renew(&mut self) {
        self.start = Instant::now();
    }

    pub fn has_passed(&self) -> bool {
        self.start.elapsed() > self.allowed
    }
}

/// Settings for a socket that takes messages of up to `max_message` bytes.
pub fn config(max_message: usize) -> WebSocketConfig {
    WebSocketConfig::default()
        .read_buffer_size(16 << 10)
        .write_buffer_size(32 << 10)
        // The answers to a flood of pings must not pile up without end.
        .max_write_buffer_size(64 << 20)
        .max_message_size(Some(max_message))
        .max_frame_size(Some(max_message))
}

pub struct Socket<S>(pub WebSocket<S>);

impl<S: Read + Write> Socket<S> {
    /// Returns the length of the message, which may not leave before a [`flush`](Self::flush).
    pub fn queue(&mut self, message: &impl Serialize) -> Result<usize, Error> {
        self.queue_text(to_json(message))
    }

    pub fn queue_text(&mut self, text: String) -> Result<usize, Error> {
        let len = text.len();
        unless_blocked(self.0.write(Message::text(text))).map(|_| len)
    }

    /// Returns whether all that was queued has left.
    pub fn flush(&mut self) -> Result<bool, Error> {
        unless_blocked(self.0.flush()).map(|flushed| flushed.is_some())
    }

    /// The next message, if one is complete by the end of the tick.
    pub fn poll(&mut self) -> Result<Option<Bytes>, Error> {
        let message = unless_blocked(self.0.read())?;
        let data = message.filter(|message| message.is_text() || message.is_binary());
        Ok(data.map(Message::into_data))
    }
}

fn unless_blocked<T>(result: Result<T, Error>) -> Result<Option<T>, Error> {
    match result {
        Err(Error::Io(error)) if error.kind() == WouldBlock => Ok(None),
        other => other.map(Some),
    }
}
