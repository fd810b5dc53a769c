//! A scratch directory to run the binary in, and records to feed it.

pub mod background;
pub mod environment;
pub mod relay;
pub mod wire;

use std::ffi::OsString;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::{env, fs, thread};

use serde_json::Value;
use tempfile::TempDir;

const BINARY: &str = env!("CARGO_BIN_EXE_aelmdb");

/// From `app` to `copy`: on one machine, pushed and pulled. The last two need hosts.
pub const WAYS: [&str; 3] = ["app copy", "app host:../copy", "host:../app copy"];

/// The timestamp of record 0. Ten records share each second.
pub const EPOCH: u64 = 1_700_000_000;

pub fn time(n: u64) -> u64 {
    EPOCH + n / 10
}

pub fn id_bytes(n: u64) -> [u8; 32] {
    let mut id = [0; 32];
    fastrand::Rng::with_seed(n).fill(&mut id);
    id
}

pub fn id(n: u64) -> String {
    const_hex::encode(id_bytes(n))
}

pub fn event_with(n: u64, content: &str) -> String {
    let (id, time) = (id(n), time(n));
    format!(
        r#"{{"kind":1,"created_at":{time},"tags":[["t","]}}"]],"content":"{content}","id":"{id}"}}"#
    )
}

/// Its content has what trips up a careless reader.
pub fn event(n: u64) -> String {
    event_with(n, r#"caffè 🦀, \"a  b\" [{\n\\"#)
}

pub fn row(n: u64) -> String {
    format!("{},{}", time(n), id(n))
}

pub fn lines(numbers: impl IntoIterator<Item = u64>, line: impl Fn(u64) -> String) -> String {
    numbers.into_iter().map(|n| line(n) + "\n").collect()
}

/// What `export` prints for these records.
pub fn in_order(numbers: impl IntoIterator<Item = u64>, line: impl Fn(u64) -> String) -> String {
    let mut numbers: Vec<u64> = numbers.into_iter().collect();
    numbers.sort_by_cached_key(|&n| (time(n), id_bytes(n)));
    lines(numbers, line)
}

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Has the stores `a` and `b`, of these events.
    pub fn with_stores(a: Range<u64>, b: Range<u64>) -> Self {
        let sandbox = Self::new();
        sandbox.import("a", lines(a, event)).succeeds();
        sandbox.import("b", lines(b, event)).succeeds();
        sandbox
    }

    /// Has an `ssh` that runs its command here, in the directory `host`.
    pub fn with_hosts(self) -> Self {
        fs::create_dir(self.path("host")).unwrap();
        self.script("ssh", "shift; cd host && exec sh -c \"exec $*\"");
        self
    }

    /// Has an `ssh` that makes the file `stalled` early in a transfer, and then waits for `go`.
    pub fn with_stalling_link(self) -> Self {
        let stall = "dd bs=1 count=20000 2>/dev/null; touch stalled; \
                     until [ -e go ] || [ ! -e stalled ]; do sleep 0.02; done; exec cat";
        self.script("ssh", &format!("sh -c \"$2\" | {{ {stall}; }}"));
        self
    }

    /// Puts a shell script on the path.
    pub fn script(&self, name: &str, code: &str) {
        // A shell writes it, because a file that this process has open can't be run by its forks.
        let install = format!("mkdir -p bin && cat >bin/{name} && chmod +x bin/{name}");
        self.feed(&install, format!("#!/bin/sh\n{code}\n"))
            .succeeds();
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn data_file(&self, store: &str) -> Vec<u8> {
        fs::read(self.path(store).join("data.mdb")).unwrap()
    }

    pub fn mode(&self, name: &str) -> u32 {
        self.path(name).metadata().unwrap().mode() & 0o777
    }

    #[track_caller]
    pub fn await_file(&self, name: &str) {
        background::eventually(|| self.path(name).exists());
    }

    pub fn is_root(&self) -> bool {
        self.0.path().metadata().unwrap().uid() == 0
    }

    /// Runs a step that many machines forbid. A test with one is ignored, and `.ci/privileged` runs it.
    pub fn needs(&self, script: &str) {
        let attempt = self.run(script);
        let reason = attempt.stderr.trim();
        assert_eq!(attempt.code, Some(0), "the test can't run here: {reason}");
    }

    pub fn listing(&self, dir: &str) -> Vec<OsString> {
        let entries = fs::read_dir(self.path(dir)).unwrap();
        let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name()).collect();
        names.sort();
        names
    }

    /// Starts a shell command, with `aelmdb` on its path and all three streams piped.
    pub fn spawn(&self, script: &str) -> Child {
        let ours = [
            Path::new(BINARY).parent().unwrap().to_owned(),
            self.path("bin"),
        ];
        let inherited = env::var_os("PATH").unwrap();
        let path = env::join_paths(ours.into_iter().chain(env::split_paths(&inherited)));
        Command::new("sh")
            .args(["-c", script])
            .current_dir(self.0.path())
            .env("PATH", path.unwrap())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    }

    pub fn feed(&self, script: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.spawn(script);
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        thread::scope(|scope| {
            // The command may fail before it has read everything.
            scope.spawn(move || stdin.write_all(input).ok());
            Ran::wait(child)
        })
    }

    pub fn run(&self, script: &str) -> Ran {
        self.feed(script, "")
    }

    pub fn import(&self, store: &str, input: impl AsRef<[u8]>) -> Ran {
        self.feed(&format!("aelmdb import --json {store} -"), input)
    }

    pub fn export(&self, store: &str) -> String {
        self.run(&format!("aelmdb export {store}"))
            .succeeds()
            .stdout
    }

    pub fn stat(&self, store: &str) -> Value {
        self.run(&format!("aelmdb stat --json {store}")).json()
    }

    #[track_caller]
    pub fn assert_sound(&self, store: &str) {
        self.run(&format!("aelmdb check {store}")).succeeds();
    }
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    pub fn wait(child: Child) -> Self {
        let Output {
            status,
            stdout,
            stderr,
        } = child.wait_with_output().unwrap();
        Self {
            code: status.code(),
            stdout: String::from_utf8_lossy(&stdout).into_owned(),
            stderr: String::from_utf8_lossy(&stderr).into_owned(),
        }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.succeeds().stdout).unwrap()
    }

    #[track_caller]
    pub fn fails_with(self, cause: &str) -> Self {
        assert!(
            self.stderr.contains(cause),
            "no {cause:?} in {:?}",
            self.stderr
        );
        self.exits(2)
    }
}
