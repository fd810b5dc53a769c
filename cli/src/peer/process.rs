//! The running command that leads to a peer.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::process::{Child, ExitStatus};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::error::LinkError;
use super::family::Family;
use super::route::Route;
use crate::console::printable;
use crate::endpoint::Remote;

/// How long the command gets to end by itself once its input is closed.
const GRACE: Duration = Duration::from_secs(2);
/// How long its messages are waited for, if a process that it leaves behind keeps their pipe open.
const LAST_WORDS: Duration = Duration::from_millis(500);

pub struct Process {
    child: Child,
    family: Family,
    stderr_relay: JoinHandle<()>,
    remote: Option<Remote>,
}

impl Process {
    /// Starts the command, and returns it with its standard output and input.
    pub fn spawn(route: Route) -> Result<(Self, PipeReader, PipeWriter)> {
        let Route {
            mut command,
            remote,
        } = route;
        let (its_input, output) = io::pipe()?;
        let (input, its_output) = io::pipe()?;
        // Its children can outlive it. With our own standard error in their hands they would
        // keep whoever reads it waiting.
        let (messages, its_stderr) = io::pipe()?;
        command
            .stdin(its_input)
            .stdout(its_output)
            .stderr(its_stderr);
        let (child, family) = Family::start(&mut command).with_context(|| {
            let program = command.get_program().display();
            match &remote {
                Some(remote) => format!("cannot run `{program}` to reach {remote}"),
                None => format!("cannot run `{program}` for --via"),
            }
        })?;
        let process = Self {
            child,
            family,
            stderr_relay: thread::spawn(|| relay(messages, io::stderr())),
            remote,
        };
        Ok((process, input, output))
    }

    /// Lets the command end, now that its pipes are closed, and adds what we know of it to a
    /// failure of the link. Unless all went well, whatever it started is ended too.
    pub fn conclude<T>(mut self, outcome: Result<T>) -> Result<T> {
        let fault = outcome
            .as_ref()
            .err()
            .and_then(|error| error.downcast_ref());
        let status = match fault {
            Some(LinkError::Silent(_)) => None,
            _ => self.await_end(GRACE),
        };
        if outcome.is_err() || status.is_none() {
            self.family.end(&mut self.child);
        }

        let outcome = match (fault, status) {
            (Some(LinkError::Closed), Some(status)) => Err(self.explain(status).into()),
            (Some(_), _) => outcome,
            (None, _) => return outcome,
        };
        match self.remote {
            Some(remote) => outcome.context(remote),
            None => outcome,
        }
    }

    fn explain(&self, status: ExitStatus) -> LinkError {
        const NOT_FOUND: i32 = 127;
        LinkError::Ended(match (&self.remote, status.code()) {
            (None, _) => format!(
                "the --via command ended with {status}; check that it runs `aelmdb serve STORE`"
            ),
            (Some(_), Some(NOT_FOUND)) => format!(
                "the remote shell ended with {status}; install aelmdb there, or give its path \
                 as --remote-aelmdb"
            ),
            (Some(_), _) => format!("the remote shell ended with {status}"),
        })
    }

    /// Waits until the command, whose pipes are closed, has ended well.
    pub fn await_success(&mut self, timeout: Duration) -> Result<(), LinkError> {
        match self.await_end(timeout) {
            Some(status) if status.success() => Ok(()),
            Some(_) => Err(LinkError::Closed),
            None => Err(LinkError::Silent(timeout)),
        }
    }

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
