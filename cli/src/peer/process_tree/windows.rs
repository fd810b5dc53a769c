//! Windows has a program that ends a tree of processes.

use std::io;
use std::process::{Child, Command, Stdio};

pub struct ProcessTree;

impl ProcessTree {
    pub fn start(command: &mut Command) -> io::Result<(Child, Self)> {
        Ok((command.spawn()?, Self))
    }

    pub fn end(&self, child: &mut Child) {
        // The id can't have been reused, since `child` holds a handle to the process.
        Command::new("taskkill")
            .args(["/T", "/F", "/PID", &child.id().to_string()])
            .stdin(Stdio::null())
            .output()
            .ok();
        if child.kill().is_ok() {
            child.wait().ok();
        }
    }
}
