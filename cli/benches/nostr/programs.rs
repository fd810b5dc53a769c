//! Makes the events, and runs the programs that are measured.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::net::TcpListener;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::{fs, thread};

use aelmdb_negentropy::Record;
use serde_json::Value;
use tempfile::TempDir;

use crate::events::record;

static PEERS: LazyLock<PathBuf> = LazyLock::new(|| {
    let install = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/peers/install");
    output(&mut Command::new(install)).trim().into()
});

/// A scratch directory, in which the programs run.
pub struct Scratch(TempDir);

/// A relay or a server, which is killed when dropped.
pub struct Listening {
    pub url: String,
    child: Child,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    /// Writes these events to the file `name`, making them on all cores.
    pub fn write(&self, name: &str, numbers: Range<u64>, event: fn(u64) -> Value) -> Vec<Record> {
        let mut file = BufWriter::new(File::create(self.0.path().join(name)).unwrap());
        let (cores, mut records) = (thread::available_parallelism().unwrap().get(), Vec::new());
        let make = |numbers: &[u64]| {
            let events = numbers.iter().copied().map(event);
            Vec::from_iter(events.map(|event| (record(&event), event.to_string())))
        };
        for round in Vec::from_iter(numbers).chunks(cores * 5000) {
            thread::scope(|scope| {
                let makers =
                    Vec::from_iter(round.chunks(5000).map(|share| scope.spawn(|| make(share))));
                for (record, json) in makers.into_iter().flat_map(|maker| maker.join().unwrap()) {
                    writeln!(file, "{json}").unwrap();
                    records.push(record);
                }
            });
        }
        file.flush().unwrap();
        records
    }

    /// Runs `aelmdb` with these words, and returns its summary.
    pub fn aelmdb(&self, words: &str) -> Value {
        output(&mut self.aelmdb_command(words)).parse().unwrap()
    }

    /// Runs one of the peers' scripts with these words, and returns what it prints.
    pub fn python(&self, script: &str, words: &str) -> String {
        output(&mut self.python_command(script, words))
    }

    pub fn serve(&self, store: &str) -> Listening {
        let words = format!("serve {store} --listen 127.0.0.1:0 --writable --timeout 300");
        let (child, line) = start(&mut self.aelmdb_command(&words));
        let url = line.parse::<Value>().unwrap()["url"]
            .as_str()
            .unwrap()
            .into();
        Listening { url, child }
    }

    /// nostr-sdk's relay. `words` are those that follow the port.
    pub fn relay(&self, words: &str) -> Listening {
        let address = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap();
        let words = format!("{} {words}", address.port());
        let (child, line) = start(&mut self.python_command("relay.py", &words));
        assert_eq!(line, "ready\n");
        let url = format!("ws://{address}");
        Listening { url, child }
    }

    /// nostr-sdk's relay at its quickest: with the events of `store` in its own memory.
    pub fn relay_in_memory(&self, store: &str) -> Listening {
        let relay = self.relay("/dev/null --in-memory");
        self.aelmdb(&format!("sync {store} {} --timeout 300", relay.url));
        relay
    }

    fn aelmdb_command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_aelmdb"));
        command
            .current_dir(&self.0)
            .arg("--json")
            .args(words.split(' '));
        command
    }

    fn python_command(&self, script: &str, words: &str) -> Command {
        let mut command = Command::new(PEERS.join("venv/bin/python"));
        command.current_dir(&self.0).env("TMPDIR", self.0.path());
        command.arg(PEERS.join(script)).args(words.split(' '));
        command
    }
}

impl Listening {
    /// Its heap and stacks, without the pages of the store that it has mapped.
    pub fn private_mebibytes(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let mut words = status
            .split_whitespace()
            .skip_while(|word| *word != "RssAnon:");
        words.nth(1).unwrap().parse::<f64>().unwrap() / 1024.0
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

fn output(command: &mut Command) -> String {
    let output = command.stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", output.status);
    String::from_utf8(output.stdout).unwrap()
}

/// Waits for the program's first line.
fn start(command: &mut Command) -> (Child, String) {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut line = String::new();
    let mut output = BufReader::new(child.stdout.as_mut().unwrap());
    output.read_line(&mut line).unwrap();
    (child, line)
}
