//! A running `aelmdb serve --listen`.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command};

use aelmdb_negentropy::VectorStorage;
use serde_json::Value;

use super::wire::Client;
use crate::support::{Ran, Sandbox};

pub struct Server {
    pub url: String,
    child: Option<Child>,
}

impl Server {
    /// Serves the store `s`.
    pub fn start(sandbox: &Sandbox, options: &str) -> Self {
        let command = format!("exec aelmdb serve s --json --listen 127.0.0.1:0 {options}");
        let mut child = sandbox.spawn(&command);
        let mut line = String::new();
        let mut output = BufReader::new(child.stdout.as_mut().unwrap());
        output.read_line(&mut line).unwrap();
        let Ok(announced) = line.parse::<Value>() else {
            panic!("{:?}", Ran::wait(child));
        };
        Self {
            url: announced["url"].as_str().unwrap().into(),
            child: Some(child),
        }
    }

    pub fn client(&self) -> Client {
        Client::connect(&self.url)
    }

    /// The ids that it offers to a client that has nothing.
    pub fn offers(&self, filter: &Value) -> BTreeSet<String> {
        let [_, need] = self.client().reconcile(filter, &VectorStorage::default());
        need
    }

    /// The processor time that it has used, in the kernel's ticks.
    #[cfg(target_os = "linux")]
    pub fn ticks(&self) -> u64 {
        let path = format!("/proc/{}/stat", self.child.as_ref().unwrap().id());
        let stat = std::fs::read_to_string(path).unwrap();
        let times = stat.split(' ').skip(13).take(2);
        times.map(|ticks| ticks.parse::<u64>().unwrap()).sum()
    }

    pub fn signal(mut self, signal: &str) -> Ran {
        let child = self.child.take().unwrap();
        let kill = format!("kill -{signal} {}", child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        Ran::wait(child)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().ok();
            child.wait().ok();
        }
    }
}
