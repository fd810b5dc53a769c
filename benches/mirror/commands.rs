//! The programs that are measured.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use crate::source::Source;

/// What `ulimit -d` allows each end of a first copy.
pub const MEMORY_MIB: usize = 64;

/// What a run of `aelmdb mirror` or rsync took.
pub struct Cost {
    pub time: Duration,
    /// Both ways.
    pub bytes: u64,
    pub rounds: u64,
}

pub struct Commands {
    aelmdb: PathBuf,
    /// Holds a remote shell that runs its command here, so that the two ends talk through pipes.
    scripts: TempDir,
}

impl Commands {
    pub fn new(aelmdb: Option<PathBuf>) -> Result<Commands> {
        let scripts = tempfile::tempdir()?;
        fs::write(scripts.path().join("rsh"), "eval \"exec $2\"\n")?;
        let aelmdb = aelmdb.map_or_else(build, Ok)?;
        Ok(Commands { aelmdb, scripts })
    }

    /// A pull by one process from another.
    pub fn mirror_command(&self, source: &Source, mirror: &Path) -> Command {
        let mut command = Command::new(&self.aelmdb);
        command
            .current_dir(self.scripts.path())
            .env("AELMDB", &self.aelmdb);
        command.args([
            "mirror",
            "--json",
            "--rsh",
            "sh rsh",
            "--remote-aelmdb",
            "\"$AELMDB\"",
        ]);
        command
            .arg(format!("here:{}", source.path().display()))
            .arg(mirror);
        command
    }

    /// Brings a mirror up to date, which must take `changes` new values.
    pub fn update(&self, source: &Source, mirror: &Path, changes: usize) -> Result<Cost> {
        run_mirror(&mut self.mirror_command(source, mirror), "changed", changes)
    }

    /// Makes a first copy in a new directory, with both ends under the limit on memory.
    pub fn copy(&self, source: &Source) -> Result<(Mirror, Cost)> {
        let mirror = Mirror(tempfile::tempdir()?);
        let mut command = self.limited(&self.mirror_command(source, &mirror.path()));
        let cost = run_mirror(&mut command, "added", source.records)?;
        Ok((mirror, cost))
    }

    /// Runs a command of ours under the limit on memory, and returns its summary.
    pub fn run(&self, arguments: &[&OsStr]) -> Result<(Value, Duration)> {
        let mut command = self.limited(Command::new(&self.aelmdb).args(arguments).arg("--json"));
        let (output, time) = timed(&mut command)?;
        Ok((serde_json::from_str(&output)?, time))
    }

    fn limited(&self, unlimited: &Command) -> Command {
        let mut command = Command::new("sh");
        command
            .current_dir(self.scripts.path())
            .env("AELMDB", &self.aelmdb);
        command.args([
            "-c",
            &format!("ulimit -d {} && exec \"$@\"", MEMORY_MIB << 10),
            "sh",
        ]);
        command
            .arg(unlimited.get_program())
            .args(unlimited.get_args());
        command
    }
}

/// A mirror that is deleted when dropped.
pub struct Mirror(TempDir);

impl Mirror {
    pub fn path(&self) -> PathBuf {
        self.0.path().join("mirror")
    }
}

fn build() -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args([
        "build",
        "--release",
        "--package=aelmdb-cli",
        "--message-format=json",
    ]);
    let (messages, _) = timed(&mut cargo)?;
    let program = |line: &str| {
        let message: Value = serde_json::from_str(line).ok()?;
        Some(PathBuf::from(message["executable"].as_str()?))
    };
    messages
        .lines()
        .find_map(program)
        .context("Cargo built no program")
}

pub fn run_mirror(command: &mut Command, count: &str, expected: usize) -> Result<Cost> {
    let (output, time) = timed(command)?;
    let summary: Value = serde_json::from_str(&output)?;
    let number = |name: &str| summary[name].as_u64().with_context(|| format!("no {name}"));
    ensure!(
        number(count)? == expected as u64,
        "expected {expected} {count}: {output}"
    );
    Ok(Cost {
        time,
        bytes: number("bytes_sent")? + number("bytes_received")?,
        rounds: number("rounds")?,
    })
}

/// A copy of the data file, for [`rsync`] to update.
pub fn rsync_target(source: &Source) -> Result<NamedTempFile> {
    let copy = NamedTempFile::new()?;
    fs::copy(source.file(), &copy)?;
    copy.as_file().sync_all()?;
    Ok(copy)
}

/// Updates a copy of the data file. Its flush to disk is not timed, nor left to slow others.
pub fn rsync(source: &Source, copy: &Path) -> Result<Cost> {
    let mut command = Command::new("rsync");
    command.args([
        "-I",
        "--no-whole-file",
        "--inplace",
        "--stats",
        "--no-human-readable",
    ]);
    let (output, time) = timed(command.arg(source.file()).arg(copy))?;
    File::open(copy)?.sync_all()?;
    let total = |label: &str| -> Result<u64> {
        let number = output.lines().find_map(|line| line.strip_prefix(label));
        Ok(number.context("rsync printed no totals")?.trim().parse()?)
    };
    Ok(Cost {
        time,
        bytes: total("Total bytes sent:")? + total("Total bytes received:")?,
        rounds: 0,
    })
}

pub fn compacting_copy(source: &Source) -> Result<Duration> {
    let copy = tempfile::tempdir()?;
    let (_, time) = timed(
        Command::new("mdb_copy")
            .arg("-c")
            .arg(source.path())
            .arg(copy.path()),
    )?;
    Ok(time)
}

fn timed(command: &mut Command) -> Result<(String, Duration)> {
    let start = Instant::now();
    let output = command.stderr(Stdio::inherit()).output();
    let time = start.elapsed();
    let output = output.with_context(|| format!("running {command:?}"))?;
    ensure!(output.status.success(), "{command:?}: {}", output.status);
    Ok((String::from_utf8(output.stdout)?, time))
}
