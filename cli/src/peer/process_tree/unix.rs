//! Finding a command's descendants in the list of processes, and signalling them.

use std::collections::HashSet;
use std::io;
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, waitpid};
use nix::unistd::{Pid, getpid, getsid};

use super::table::{self, Entry};

/// How long they get to heed SIGTERM, on which ssh turns the terminal's echo back on.
const NOTICE: Duration = Duration::from_millis(500);
/// A process that has changed its user, or is stuck in the kernel, may outlast SIGKILL.
const LIMIT: Duration = Duration::from_secs(5);

pub struct ProcessTree {
    command: Pid,
    /// When the command started, on a system that hands its orphans to us.
    started: Option<u64>,
}

impl ProcessTree {
    pub fn start(command: &mut Command) -> io::Result<(Child, Self)> {
        #[cfg(target_os = "linux")]
        nix::sys::prctl::set_child_subreaper(true).ok();
        let child = command.spawn()?;
        let command = Pid::from_raw(child.id().cast_signed());
        #[cfg(target_os = "linux")]
        let started = table::entry(command).and_then(|entry| entry.started);
        #[cfg(not(target_os = "linux"))]
        let started = None;
        Ok((child, Self { command, started }))
    }

    /// Ends the command and its descendants, except those that have made a session of their own:
    /// such a daemon, like ssh's shared connection, may be serving others.
    pub fn end(&self, child: &mut Child) {
        let mut members = HashSet::new();
        let mut warned = HashSet::new();
        let start = Instant::now();
        while start.elapsed() < LIMIT {
            members = self.living_members(child, members);
            if members.is_empty() {
                break;
            }
            for &pid in &members {
                if start.elapsed() >= NOTICE {
                    kill(pid, Signal::SIGKILL).ok();
                } else if warned.insert(pid) {
                    kill(pid, Signal::SIGTERM).ok();
                }
            }
            thread::sleep(Duration::from_millis(10));
        }
        if child.kill().is_ok() {
            child.wait().ok();
        }
    }

    /// The command and those of `known` that still run, the orphans that we adopted, and the
    /// descendants of all these.
    fn living_members(&self, child: &mut Child, known: HashSet<Pid>) -> HashSet<Pid> {
        let mut members = HashSet::new();
        if let Ok(None) = child.try_wait() {
            members.insert(self.command);
        }
        let (zombies, mut others): (Vec<_>, Vec<_>) =
            table::all().into_iter().partition(|entry| entry.is_zombie);
        for orphan in zombies.iter().filter(|entry| self.is_orphan(entry)) {
            waitpid(orphan.pid, Some(WaitPidFlag::WNOHANG)).ok();
        }

        let our_session = getsid(None).ok();
        loop {
            let count = members.len();
            others.retain(|entry| {
                let is_member = known.contains(&entry.pid)
                    || ((members.contains(&entry.parent) || self.is_orphan(entry))
                        && getsid(Some(entry.pid)).ok() == our_session);
                !(is_member && members.insert(entry.pid))
            });
            if members.len() == count {
                return members;
            }
        }
    }

    /// Our older children are not the command's: a shell may leave us some, as in `2> >(tee log)`.
    fn is_orphan(&self, entry: &Entry) -> bool {
        self.started.is_some()
            && entry.parent == getpid()
            && (entry.started, entry.pid) > (self.started, self.command)
    }
}
