//! Reaching the other end, as often as it takes.

use std::io::{self, Read, Write};
use std::time::Duration;

use aelmdb::Stop;

use crate::{Connection, Error, Request, Result, Session};

/// A way to reach a server: `aelmdb serve`, or a program that calls
/// [`Connection::serve_source`] or [`Connection::serve_destination`].
///
/// Any closure that returns a pair of streams is one. **They must be private**, as those of ssh or
/// TLS are.
pub trait Transport {
    /// Opens new streams, and makes a [`Connection::client`] of them with these arguments.
    fn connect(&mut self, timeout: Duration, stop: &Stop) -> io::Result<Connection>;

    /// Hears how the conversation on those streams went, once we have let go of them, and has the
    /// last word. This is the place to wait for a child process and to add its exit status.
    fn conclude(&mut self, outcome: Result<()>) -> Result<()> {
        outcome
    }
}

impl<F, R, W> Transport for F
where
    F: FnMut() -> io::Result<(R, W)>,
    R: Read + Send + 'static,
    W: Write + Send + 'static,
{
    fn connect(&mut self, timeout: Duration, stop: &Stop) -> io::Result<Connection> {
        let (input, output) = self()?;
        Ok(Connection::client(input, output, timeout, stop))
    }
}

/// How a session ended.
pub(super) struct Failure {
    pub(super) error: Error,
    /// Whether another session might succeed. What the peer refuses, it would refuse again.
    pub(super) is_passing: bool,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        let is_final = matches!(error, Error::Peer(_) | Error::TooOld | Error::Stopped);
        // A follower is too busy only for a peer that can't begin a run again in one session.
        let is_passing =
            (error.is_from_link() && !is_final) || matches!(error.root_cause(), Error::TooBusy);
        Failure { error, is_passing }
    }
}

/// Runs `work` on a new session with the server.
pub(super) fn converse<'a, T>(
    server: &mut dyn Transport,
    request: Request,
    timeout: Duration,
    stop: &Stop,
    work: impl FnOnce(Session<'a>) -> Result<T>,
) -> std::result::Result<T, Failure> {
    let mut connection = server.connect(timeout, stop).map_err(Error::Io)?;
    let courier = connection.courier.take();
    let start = || {
        connection.await_mirror_server()?;
        Session::start(connection.input, connection.output, request)
    };
    let outcome = start().and_then(work);
    // The caller may exit next, and the server has yet to hear how the run ended.
    if let Some(courier) = courier
        && !outcome.as_ref().is_err_and(Error::is_from_link)
    {
        courier.finish();
    }
    match outcome.map_err(Failure::from) {
        Ok(value) => Ok(server.conclude(Ok(())).map(|()| value)?),
        Err(Failure { error, is_passing }) => Err(Failure {
            error: server.conclude(Err(error)).err().unwrap_or(Error::Closed),
            is_passing,
        }),
    }
}
