//! The writer of a plain source: another process, on the system's LMDB.

use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

use aelmdb::EnvironmentFlags;
use anyhow::{Context, Result, ensure};

pub type Key = [u8; 16];
pub type Record = (Key, Vec<u8>);

/// It has the environment open until it is dropped.
pub struct Application(Child);

impl Application {
    pub fn start(path: &Path, map_size: usize, flags: EnvironmentFlags) -> Result<Application> {
        let mut command = Command::new(program()?);
        command.arg(path);
        command.args([map_size.to_string(), flags.bits().to_string()]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut application = Application(command.spawn()?);
        application.commit([])?;
        Ok(application)
    }

    #[cfg(target_os = "linux")]
    pub fn id(&self) -> u32 {
        self.0.id()
    }

    /// Returns once the records are committed.
    pub fn commit<I>(&mut self, records: I) -> Result<()>
    where
        I: IntoIterator<Item = Record, IntoIter: ExactSizeIterator>,
    {
        let records = records.into_iter();
        let mut input = BufWriter::new(self.0.stdin.as_mut().expect("it is piped"));
        input.write_all(&(records.len() as u64).to_ne_bytes())?;
        for (key, value) in records {
            input.write_all(&key)?;
            input.write_all(&value)?;
        }
        input.flush()?;
        let output = self.0.stdout.as_mut().expect("it is piped");
        output.read_exact(&mut [0]).context("the writer has ended")
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        // This closes its input first.
        self.0.wait().ok();
    }
}

fn program() -> Result<&'static Path> {
    static BUILT: OnceLock<PathBuf> = OnceLock::new();
    if let Some(program) = BUILT.get() {
        return Ok(program);
    }
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/mirror/application.c");
    let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join("mirror-application");
    let mut cc = Command::new("cc");
    cc.args(["-O2", "-Wall", "-Wextra", source, "-llmdb", "-o"]);
    let status = cc.arg(&program).status().context("running cc")?;
    ensure!(status.success(), "this benchmark needs liblmdb-dev");
    Ok(BUILT.get_or_init(|| program))
}
