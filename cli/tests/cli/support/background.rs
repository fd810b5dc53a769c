//! A command that runs beside the test.

use std::io::{BufRead, BufReader};
use std::process::{Child, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use super::Sandbox;

/// Long enough for a machine under heavy load.
const PATIENCE: Duration = Duration::from_secs(120);

/// It is killed when it is dropped.
pub struct Background {
    child: Child,
    lines: Receiver<String>,
}

impl Background {
    pub fn start(sandbox: &Sandbox, command: &str) -> Self {
        let mut child = sandbox.spawn(&format!("exec {command} 2>&1"));
        let (deliver, lines) = mpsc::channel();
        let mut output = BufReader::new(child.stdout.take().unwrap()).lines();
        thread::spawn(move || output.try_for_each(|line| deliver.send(line.ok()?).ok()));
        Self { child, lines }
    }

    /// Reads its output and messages up to a line that has `text`, and returns that.
    #[track_caller]
    pub fn await_line(&self, text: &str) -> String {
        let (start, mut passed) = (Instant::now(), Vec::new());
        while let Ok(line) = self
            .lines
            .recv_timeout(PATIENCE.saturating_sub(start.elapsed()))
        {
            if line.contains(text) {
                return line;
            }
            passed.push(line);
        }
        panic!("no {text:?} in {passed:?}");
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, sandbox: &Sandbox, name: &str) {
        sandbox
            .run(&format!("kill -{name} {}", self.child.id()))
            .succeeds();
    }

    pub fn terminate(&mut self, sandbox: &Sandbox) -> ExitStatus {
        self.signal(sandbox, "TERM");
        self.wait()
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

#[track_caller]
pub fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "it never came to hold");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Sets its flag when it is dropped, so that a failing test does not wait for its threads.
pub struct StopOnDrop<'a>(pub &'a AtomicBool);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
