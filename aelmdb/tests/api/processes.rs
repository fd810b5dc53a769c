//! A second process for a test: a copy of this one, which repeats the test up to the call.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::process::{self, Child, Command, Stdio};

use aelmdb::Result;
use tempfile::TempDir;

const DIRECTORY: &str = "AELMDB_TEST_DIRECTORY";
const PAUSED: &str = "the other process has paused";

pub struct OtherProcess {
    child: Child,
    /// Holds what the copy makes on its way to the call.
    _temporary_files: TempDir,
}

impl OtherProcess {
    /// Starts `work` on `dir`, and returns once that has ended or called [`pause`].
    pub fn start(dir: &Path, work: impl FnOnce(&Path) -> Result<()>) -> OtherProcess {
        if let Some(path) = std::env::var_os(DIRECTORY) {
            work(path.as_ref()).unwrap();
            process::exit(0);
        }
        let temporary_files = tempfile::tempdir().unwrap();
        // Under an emulator, this name starts the emulator too.
        let mut child = Command::new(std::env::args_os().next().unwrap())
            .args([
                "--nocapture",
                "--exact",
                std::thread::current().name().unwrap(),
            ])
            .env(DIRECTORY, dir)
            .envs(["TMPDIR", "TMP"].map(|name| (name, temporary_files.path())))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        lines.any(|line| line.unwrap().ends_with(PAUSED));
        OtherProcess {
            child,
            _temporary_files: temporary_files,
        }
    }

    /// Lets it go on, and expects it to succeed. The result still holds its handle.
    pub fn finish(mut self) -> OtherProcess {
        // This closes its input first.
        assert!(self.child.wait().unwrap().success());
        self
    }
}

/// Waits, in the other process, for [`OtherProcess::finish`].
#[allow(dead_code, reason = "some platforms have no test that pauses")]
pub fn pause() {
    println!("{PAUSED}");
    io::stdin().read_to_end(&mut Vec::new()).unwrap();
}
