//! A running `mirror --follow`, and a reader of its replica.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::Child;
use std::thread;
use std::time::{Duration, Instant};

use aelmdb::{Database, Environment, Transaction};
use anyhow::{Result, ensure};
use tempfile::NamedTempFile;

use crate::application::Record;
use crate::commands::{Commands, Mirror};
use crate::source::{self, Source};

const PATIENCE: Duration = Duration::from_secs(60);

pub struct Follower {
    process: Child,
    /// A line for each run.
    output: NamedTempFile,
    lines: BufReader<File>,
    replica: PathBuf,
}

impl Follower {
    pub fn start(
        commands: &Commands,
        source: &Source,
        mirror: &Mirror,
        options: &[&str],
    ) -> Result<Follower> {
        let (output, replica) = (NamedTempFile::new()?, mirror.path());
        let mut command = commands.mirror_command(source, &replica);
        command.arg("--follow").args(options);
        let process = command.stdout(output.reopen()?).spawn()?;
        Ok(Follower {
            process,
            lines: BufReader::new(output.reopen()?),
            output,
            replica,
        })
    }

    /// Opens the replica once the first run is over.
    pub fn replica(&mut self) -> Result<Replica> {
        self.await_run()?;
        Replica::open(&self.replica)
    }

    /// Waits for the next line that it prints.
    pub fn await_run(&mut self) -> Result<()> {
        let (start, mut line) = (Instant::now(), String::new());
        loop {
            self.lines.read_line(&mut line)?;
            if line.ends_with('\n') {
                return Ok(());
            }
            ensure!(self.process.try_wait()?.is_none(), "the follower has ended");
            ensure!(start.elapsed() < PATIENCE, "a run never ended");
            thread::sleep(Duration::from_micros(250));
        }
    }

    /// How many runs after the first have scanned, at either end.
    #[cfg(target_os = "linux")]
    pub fn later_scans(&self) -> Result<usize> {
        let mut scans = 0;
        for line in std::fs::read_to_string(self.output.path())?.lines().skip(1) {
            let run: serde_json::Value = serde_json::from_str(line)?;
            scans +=
                usize::from(!run["source_scan"].is_null() || !run["destination_scan"].is_null());
        }
        Ok(scans)
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

pub struct Replica {
    env: Environment,
    db: Database,
}

impl Replica {
    fn open(path: &Path) -> Result<Replica> {
        let env = source::open(path)?;
        let db = env.open_db(None)?;
        Ok(Replica { env, db })
    }

    /// Waits for a record, and returns the seconds since it was committed.
    pub fn delay_of(&self, (key, value): &Record, committed: Instant) -> Result<f64> {
        let has_it = || (self.env).with_ro_txn(|txn| txn.get(self.db, key).map(|it| it == value));
        while !has_it()? {
            ensure!(committed.elapsed() < PATIENCE, "a commit never arrived");
            thread::sleep(Duration::from_micros(500));
        }
        Ok(committed.elapsed().as_secs_f64())
    }
}
