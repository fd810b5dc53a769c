//! The system's list of processes.

use nix::unistd::Pid;

pub struct Entry {
    pub pid: Pid,
    pub parent: Pid,
    /// It has ended, and waits for its parent to notice.
    pub is_zombie: bool,
    /// In clock ticks since boot, where the system tells us.
    pub started: Option<u64>,
}

#[cfg(target_os = "linux")]
pub fn all() -> Vec<Entry> {
    // In a sandbox, /proc may be the host's, whose numbers name other processes here.
    let us = std::fs::read_link("/proc/self").unwrap_or_default();
    if us.to_str().and_then(parse_pid) != Some(Pid::this()) {
        return Vec::new();
    }
    let names = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    names
        .filter_map(|name| entry(parse_pid(name.file_name().to_str()?)?))
        .collect()
}

#[cfg(target_os = "linux")]
pub fn entry(pid: Pid) -> Option<Entry> {
    let stat = std::fs::read(format!("/proc/{pid}/stat")).ok()?;
    let stat = String::from_utf8_lossy(&stat);
    // The program's name comes first, in parentheses, and may hold any character.
    let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
    Some(Entry {
        pid,
        is_zombie: fields.next()? == "Z",
        parent: parse_pid(fields.next()?)?,
        started: fields.nth(17)?.parse().ok(),
    })
}

#[cfg(not(target_os = "linux"))]
pub fn all() -> Vec<Entry> {
    let listing = std::process::Command::new("ps")
        .args(["-A", "-o", "pid=", "-o", "ppid=", "-o", "stat="])
        .output()
        .map_or(Vec::new(), |output| output.stdout);
    let parse = |line: &str| {
        let mut fields = line.split_whitespace();
        Some(Entry {
            pid: parse_pid(fields.next()?)?,
            parent: parse_pid(fields.next()?)?,
            is_zombie: fields.next()?.starts_with('Z'),
            started: None,
        })
    };
    let listing = String::from_utf8_lossy(&listing);
    listing.lines().filter_map(parse).collect()
}

/// To `kill`, any other number means a whole group.
fn parse_pid(text: &str) -> Option<Pid> {
    text.parse().ok().filter(|pid| *pid > 0).map(Pid::from_raw)
}
