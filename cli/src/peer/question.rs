//! Having the `aelmdb` of another machine look at a file there.

use std::io::{BufRead, BufReader, Read};
use std::time::Duration;

use aelmdb_mirror::{Error, Transport};
use anyhow::{Result, bail};
use serde::de::DeserializeOwned;

use super::process::Server;
use super::route::RemoteShell;
use crate::endpoint::Remote;
use crate::interrupt;

/// Enough to list all the databases that a file may have.
const MOST_OUTPUT: u64 = 64 << 20;

impl RemoteShell {
    /// Runs a command with `--json` and `options`, which begin with a space, and returns its summary.
    /// The caller judges that itself, so no other program's exit status can pass for a verdict.
    pub fn ask<T: DeserializeOwned>(
        &self,
        remote: &Remote,
        command: &'static str,
        options: &str,
        timeout: Duration,
    ) -> Result<T> {
        let new_command = Some(command).filter(|&command| command == "status");
        let route = self.route_to(remote, &format!("{command} --json{options}"), new_command);
        let mut server = Server::new(route, timeout);
        let output = server
            .connect(timeout, &interrupt::stop())?
            .take(MOST_OUTPUT);
        let mut failure = Error::Closed;
        // A shell's start-up files may print lines of their own.
        for line in BufReader::new(output).split(b'\n') {
            match line.map(|line| serde_json::from_slice(&line).map_err(|_| line)) {
                Ok(Ok(summary)) => return Ok(server.conclude(Ok(())).map(|()| summary)?),
                Ok(Err(line)) if line.starts_with(b"aelmdb serve ") => {
                    failure = Error::Garbled(format!(
                        "the forced ssh command there can't answer `{command}`; upgrade its aelmdb"
                    ));
                    break;
                }
                Ok(Err(_)) => {}
                Err(error) => {
                    failure = Error::from_stream(error);
                    break;
                }
            }
        }
        bail!(server.conclude(Err(failure)).err().unwrap_or(Error::Closed))
    }
}
