//! The running command that leads to a peer.

use std::io::{self, Read, Write};
use std::process::{Child, ExitStatus};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use aelmdb_events::text::printable;
use aelmdb_mirror::{Connection, Error, Stop, Transport};

use super::process_tree::ProcessTree;
use super::route::Route;
use crate::interrupt;

/// How long the command gets to end by itself once its input is closed.
const GRACE: Duration = Duration::from_secs(2);
/// How long its messages are waited for, if a process that it leaves behind keeps their pipe open.
const LAST_WORDS: Duration = Duration::from_millis(500);

/// The `aelmdb serve` at the end of a route. Each connection starts the route's command anew.
pub struct Server {
    route: Route,
    timeout: Duration,
    must_succeed: bool,
    process: Option<Process>,
    /// Whether any command has written to us or complained in our own words, which one that refuses
    /// its arguments does not.
    has_spoken: Arc<AtomicBool>,
}

struct Process {
    child: Child,
    tree: ProcessTree,
    stderr_relay: JoinHandle<()>,
}

impl Server {
    pub fn new(route: Route, timeout: Duration) -> Self {
        Self {
            route,
            timeout,
            must_succeed: false,
            process: None,
            has_spoken: Arc::default(),
        }
    }

    /// For a push. An older server gives a new mirror its name only after its last word.
    pub fn must_succeed(self) -> Self {
        Self {
            must_succeed: true,
            ..self
        }
    }

    /// Runs `work`, which syncs or compares stores, on a new connection.
    pub fn converse<T>(
        mut self,
        work: impl FnOnce(Connection) -> aelmdb_events::Result<T>,
    ) -> aelmdb_events::Result<T> {
        use aelmdb_events::Error::Link;
        let outcome = work(self.connect(self.timeout, &interrupt::stop())?);
        match outcome {
            Err(Link(fault)) => Err(Link(self.fail(fault))),
            _ => {
                self.end(GRACE, outcome.is_ok());
                outcome
            }
        }
    }

    /// Lets the command end, now that its pipes are closed. Unless all went well, whatever it
    /// started is ended too.
    fn end(&mut self, timeout: Duration, went_well: bool) -> Option<ExitStatus> {
        let mut process = self.process.take()?;
        let status = process.await_end(timeout);
        if !went_well || status.is_none() {
            process.tree.end(&mut process.child);
        }
        status
    }

    /// Ends the command, and adds what we know of it to a failure of the link.
    fn fail(&mut self, error: Error) -> Error {
        let grace = match error {
            Error::Silent(_) => Duration::ZERO,
            _ => GRACE,
        };
        let error = match (error, self.end(grace, false)) {
            (Error::Closed, Some(status)) => self.explain(status),
            (error, _) => error,
        };
        match &self.route.remote {
            Some(remote) if error.is_from_link() => Error::Context {
                context: remote.to_string(),
                cause: error.into(),
            },
            _ => error,
        }
    }

    fn explain(&self, status: ExitStatus) -> Error {
        const BAD_USAGE: i32 = 2;
        const NOT_FOUND: i32 = 127;
        let refused = (self.route.new_option).filter(|_| !self.has_spoken.load(Relaxed));
        let end = match (&self.route.remote, status.code(), refused) {
            (None, ..) => format!(
                "the --via command ended with {status}; check that it runs `aelmdb serve STORE`"
            ),
            (Some(_), Some(NOT_FOUND), _) => format!(
                "the remote shell ended with {status}; install aelmdb there, or give its path \
                 as --remote-aelmdb"
            ),
            (Some(_), Some(BAD_USAGE), Some(option)) => format!(
                "the remote shell ended with {status}; if aelmdb there is too old for {option}, \
                 upgrade it"
            ),
            (Some(_), ..) => format!("the remote shell ended with {status}"),
        };
        io::Error::other(format!("{} ({end})", Error::Closed)).into()
    }
}

impl Transport for Server {
    fn connect(&mut self, timeout: Duration, stop: &Stop) -> io::Result<Connection> {
        let (its_input, output) = io::pipe()?;
        let (input, its_output) = io::pipe()?;
        // Its children can outlive it. With our own standard error in their hands they would
        // keep whoever reads it waiting.
        let (messages, its_stderr) = io::pipe()?;
        let mut command = (self.route.command)();
        command
            .stdin(its_input)
            .stdout(its_output)
            .stderr(its_stderr);
        let (child, tree) = ProcessTree::start(&mut command).map_err(|error| {
            let program = command.get_program().display();
            io::Error::other(match &self.route.remote {
                Some(remote) => format!("cannot run `{program}` to reach {remote}: {error}"),
                None => format!("cannot run `{program}` for --via: {error}"),
            })
        })?;
        let messages = Heard(messages, b"aelmdb: ", Arc::clone(&self.has_spoken));
        self.process = Some(Process {
            child,
            tree,
            stderr_relay: thread::spawn(|| relay(messages, io::stderr())),
        });
        let input = Heard(input, b"", Arc::clone(&self.has_spoken));
        Ok(Connection::client(input, output, timeout, stop))
    }

    fn conclude(&mut self, mut outcome: Result<(), Error>) -> Result<(), Error> {
        if let (Ok(()), true, Some(process)) = (&outcome, self.must_succeed, &mut self.process) {
            outcome = match process.await_end(self.timeout) {
                Some(status) if status.success() => Ok(()),
                Some(_) => Err(Error::Closed),
                None => Err(Error::Silent(self.timeout)),
            };
        }
        outcome.map_err(|error| self.fail(error))?;
        self.end(GRACE, true);
        Ok(())
    }
}

/// A command's output, with a flag that is set when a piece of it begins with these bytes.
struct Heard(io::PipeReader, &'static [u8], Arc<AtomicBool>);

impl Read for Heard {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.read(buffer)?;
        self.2
            .fetch_or(len > 0 && buffer[..len].starts_with(self.1), Relaxed);
        Ok(len)
    }
}

impl Process {
    /// Once it has ended, its last messages get a moment to come through.
    fn await_end(&mut self, timeout: Duration) -> Option<ExitStatus> {
        poll(timeout, || !matches!(self.child.try_wait(), Ok(None)));
        let status = self.child.try_wait().ok()??;
        poll(LAST_WORDS, || self.stderr_relay.is_finished());
        Some(status)
    }
}

fn poll(timeout: Duration, mut is_done: impl FnMut() -> bool) {
    const PAUSES: (Duration, Duration) = (Duration::from_micros(100), Duration::from_millis(50));
    let start = Instant::now();
    while !is_done() && start.elapsed() < timeout {
        thread::sleep((start.elapsed() / 8).clamp(PAUSES.0, PAUSES.1));
    }
}

/// Passes on a command's messages as they come, with line ends and tabs as their only control
/// characters. It does not wait for whole lines, since a prompt has no end.
fn relay(mut messages: impl Read, mut output: impl Write) {
    let mut buffer = [0; 4096];
    let mut held = 0;
    while let Ok(len @ 1..) = messages.read(&mut buffer[held..]) {
        let end = held + len;
        held = unfinished_character(&buffer[..end]);
        let mut shown = String::new();
        for c in String::from_utf8_lossy(&buffer[..end - held]).chars() {
            match c {
                '\n' | '\t' => shown.push(c),
                // ssh ends its own lines with CR LF.
                '\r' => {}
                _ => shown += &printable(c),
            }
        }
        output.write_all(shown.as_bytes()).ok();
        buffer.copy_within(end - held..end, 0);
    }
}

/// How many bytes at the end may be the start of a character whose rest has yet to come.
fn unfinished_character(bytes: &[u8]) -> usize {
    let last = bytes.utf8_chunks().last();
    last.map_or(0, |chunk| chunk.invalid().len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relayed_messages_keep_their_text_and_lose_their_controls() {
        let (first, second) = "caffè\r\n\u{9b}2J\x1b]0;\x07\t".as_bytes().split_at(5);
        let mut shown = Vec::new();
        relay(first.chain(second), &mut shown);
        assert_eq!(shown, "caffè\n\\u{9b}2J\\u{1b}]0;\\u{7}\t".as_bytes());
    }
}
