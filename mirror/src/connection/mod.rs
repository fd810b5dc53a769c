//! The streams between `aelmdb serve`, or a program in its place, and a client.

mod closing;
mod meter;
mod queue;

use std::fmt;
use std::io::{self, Read, Write};
use std::time::Duration;

use aelmdb::Stop;

use self::meter::Meter;
use self::queue::{Courier, Input, Output, queue};
use crate::error::printable;
use crate::greeting::{FRAMING, GREETING, SERVER, read_version};
use crate::{Error, Result};

/// A client that mirrors sends the greeting of that protocol instead.
const SYNC_CLIENT: &str = "aelmdb sync ";
/// How many bytes of a stranger's first line are shown.
const SHOWN_LEN: usize = 72;

/// Any pair of byte streams, with a time-out and a [`Stop`], between a client and a server that
/// mirror or sync. Either may be the `aelmdb` command.
///
/// **The streams must be private**, as those of ssh or TLS are. Nothing is encrypted or
/// authenticated.
///
/// Each stream gets a thread, which buffers up to 1 MiB. Writing does not wait for the bytes to
/// leave, but flushing does. [`Error::from_stream`] says what a failure means. A byte counts as
/// moved once the stream has taken it, so on a slow line the time-out must outlast the emptying of
/// the stream's own buffer, which for a socket can be a few MiB.
///
/// Those threads outlive it until the peer closes its end, so dropping the output must show the
/// peer an end of file, as with a pipe. A `TcpStream` or a `UnixStream` is shut down to that end,
/// and closed if the peer keeps it past the time-out or a minute, whichever is less. One that you
/// box or wrap, you must shut down yourself.
pub struct Connection {
    pub(crate) input: Input,
    pub(crate) output: Output,
    pub(crate) timeout: Duration,
    pub(crate) stop: Stop,
    /// A pair has none.
    pub(crate) courier: Option<Courier>,
    is_server: bool,
}

impl Connection {
    /// The end that asks. It gives up when no byte has moved in either direction for `timeout`.
    pub fn client(
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        timeout: Duration,
        stop: &Stop,
    ) -> Connection {
        let (meter, unlimited) = (Meter::new(timeout, stop), Meter::new(Duration::MAX, stop));
        let (input, output, is_used) = closing::hold(input, output, &meter);
        let (mut our_input, arrivals) = queue(&meter, &unlimited);
        our_input.is_used = Some(is_used);
        arrivals.fill_from(input);
        let (departures, our_output) = queue(&unlimited, &meter);
        Connection {
            courier: Some(departures.empty_into(output, meter)),
            ..Connection::new(our_input, our_output, timeout, stop)
        }
    }

    /// The end that answers. It greets the client at once.
    pub fn server(
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        timeout: Duration,
        stop: &Stop,
    ) -> Connection {
        Connection::client(input, output, timeout, stop).into_server()
    }

    /// A client and a server, for two threads. Only the server has the time-out. What is written
    /// has arrived already, so flushing returns at once.
    pub fn pair(timeout: Duration, stop: &Stop) -> (Connection, Connection) {
        let (meter, unlimited) = (Meter::new(timeout, stop), Meter::new(Duration::MAX, stop));
        let (server_input, client_output) = queue(&meter, &unlimited);
        let (client_input, server_output) = queue(&unlimited, &meter);
        (
            Connection::new(client_input, client_output, Duration::MAX, stop),
            Connection::new(server_input, server_output, timeout, stop).into_server(),
        )
    }

    fn new(input: Input, output: Output, timeout: Duration, stop: &Stop) -> Connection {
        Connection {
            input,
            output,
            timeout,
            stop: stop.clone(),
            courier: None,
            is_server: false,
        }
    }

    fn into_server(mut self) -> Connection {
        self.is_server = true;
        self.greet(SERVER);
        self
    }

    /// At the server: waits for the client's first bytes, and tells whether it has come to mirror
    /// or compare environments, and not to sync stores.
    pub fn wants_mirror(&mut self) -> Result<bool> {
        // We may exit as soon as we know, and the greeting should have left by then.
        self.flush().ok();
        let wants = self.input.starts_with(GREETING.as_bytes());
        wants.map_err(Error::from_stream)
    }

    /// Begins a sync of stores, and returns the version of its framing that both ends speak.
    /// `opening` follows our greeting at once, which saves a wait; every version must know it.
    pub fn agree_on_framing(&mut self, opening: &[u8]) -> Result<u32> {
        if !self.is_server {
            self.greet(SYNC_CLIENT);
        }
        // If the peer has gone, reading finds out why.
        self.output.write_all(opening).ok();
        self.await_greeting(if self.is_server { SYNC_CLIENT } else { SERVER })
    }

    /// At the client: reads past the server's greeting, to where the mirror protocol begins.
    pub(crate) fn await_mirror_server(&mut self) -> Result<()> {
        match self.await_greeting(SERVER)? {
            1 => Err(Error::TooOld),
            _ => Ok(()),
        }
    }

    /// If the peer has gone, reading finds out why.
    fn greet(&mut self, words: &str) {
        let line = format!("{words}{FRAMING}\n");
        self.output.write_all(line.as_bytes()).ok();
    }

    /// Returns the lower of the two versions.
    fn await_greeting(&mut self, words: &str) -> Result<u32> {
        let next_byte = || {
            let mut byte = [0];
            let read = self.input.read_exact(&mut byte);
            read.map(|()| byte[0]).map_err(Error::from_stream)
        };
        let mut line = match read_version(words, next_byte)? {
            Ok(digits) => match digits.parse::<u32>() {
                Ok(version @ 1..) => return Ok(version.min(FRAMING)),
                _ => format!("{words}{digits}\n").into_bytes(),
            },
            Err(line) => line,
        };
        line.extend(self.input.buffer());
        let line = line.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let shown = printable(&line[..line.len().min(SHOWN_LEN)]);
        let rest = if line.len() > SHOWN_LEN { "..." } else { "" };
        Err(Error::Garbled(format!(
            "the peer is not `{}`: it began with `{shown}{rest}`; nothing else may write to its \
             standard output",
            words.trim_end()
        )))
    }
}

impl Read for Connection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer)
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        // The other end of a pair may read nothing until we have taken what it is writing.
        if self.courier.is_none() {
            return Ok(());
        }
        self.output.drain().map_err(Error::into_stream)
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").finish_non_exhaustive()
    }
}
