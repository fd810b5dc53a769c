//! The command given to `--via`.

use std::io::{self, Read, Write};
use std::process::{Child, Command, ExitStatus};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::greeting::Role;
use super::link::Link;

/// How long the command gets to end by itself once its input is closed.
const GRACE: Duration = Duration::from_secs(2);

pub struct Process {
    child: Child,
    stderr_relay: JoinHandle<()>,
}

impl Process {
    /// Runs `command` in the system's shell, linked by its standard input and output.
    pub fn spawn(command: &str, timeout: Duration) -> Result<(Self, Link)> {
        let (its_input, output) = io::pipe()?;
        let (input, its_output) = io::pipe()?;
        // Its children can outlive it. With our own standard error in their hands they would
        // keep whoever reads it waiting.
        let (mut messages, its_stderr) = io::pipe()?;
        let child = shell(command)
            .stdin(its_input)
            .stdout(its_output)
            .stderr(its_stderr)
            .spawn()
            .context("cannot start a shell for --via")?;
        let stderr_relay = thread::spawn(move || {
            // Not `io::copy`, which may hold the lock on standard error while it waits.
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = messages.read(&mut buffer) {
                io::stderr().write_all(&buffer[..len]).ok();
            }
        });
        let link = Link::new(Role::Client, input, output, timeout);
        Ok((
            Self {
                child,
                stderr_relay,
            },
            link,
        ))
    }

    /// Waits briefly for the command to end, and kills it otherwise.
    pub fn stop(mut self) -> Option<ExitStatus> {
        let start = Instant::now();
        let mut status = None;
        while start.elapsed() < GRACE {
            status = self.child.try_wait().ok().flatten();
            if status.is_some() && self.stderr_relay.is_finished() {
                break;
            }
            thread::sleep(Duration::from_millis(1));
        }
        if status.is_none() && self.child.kill().is_ok() {
            self.child.wait().ok();
        }
        status
    }
}

fn shell(command: &str) -> Command {
    let (shell, flag) = if cfg!(windows) {
        ("cmd", "/C")
    } else {
        ("sh", "-c")
    };
    let mut shell = Command::new(shell);
    shell.args([flag, command]);
    shell
}
