//! A file that the system's LMDB writes, from another process.

use std::path::PathBuf;
use std::process::Command;

use aelmdb::{Environment, EnvironmentFlags, OwnedRoTransaction};
use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

pub struct Application {
    pub env: Environment,
    writer: Writer,
}

struct Writer {
    dir: TempDir,
    records: usize,
}

impl Application {
    pub fn new(records: usize) -> Result<Application> {
        let dir = tempfile::tempdir()?;
        let writer = Writer { dir, records };
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/feed/writer.c");
        let mut cc = Command::new("cc");
        cc.args(["-O2", "-Wall", "-Wextra", source, "-llmdb", "-o"]);
        run(cc.arg(writer.program())).context("this benchmark needs liblmdb-dev")?;
        writer.commit(0)?;
        let flags = EnvironmentFlags::READ_ONLY | EnvironmentFlags::NO_TLS;
        let env = Environment::new()
            .set_flags(flags)
            .open(writer.dir.path())?;
        Ok(Application { env, writer })
    }

    /// The snapshots before and after a commit that gives `count` random records new values.
    pub fn change(&self, count: usize) -> Result<[OwnedRoTransaction; 2]> {
        let old = self.env.begin_owned_ro_txn()?;
        self.writer.commit(count)?;
        Ok([old, self.env.begin_owned_ro_txn()?])
    }
}

impl Writer {
    fn program(&self) -> PathBuf {
        self.dir.path().join("writer")
    }

    fn commit(&self, changes: usize) -> Result<()> {
        let numbers = [self.records, changes].map(|number| number.to_string());
        run(Command::new(self.program())
            .arg(self.dir.path())
            .args(numbers))
    }
}

fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("{command:?}"))?;
    ensure!(status.success(), "{command:?}: {status}");
    Ok(())
}
