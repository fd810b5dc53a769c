//! What a follower's processes take, as Linux counts it.

use std::collections::HashMap;
use std::time::{Duration, Instant};
use std::{fs, io, process, thread};

use anyhow::{Context, Result, ensure};

/// All that descend from this process, but for the application.
pub struct Processes(Vec<libc::pid_t>);

/// Keeps a process that leaves its parent among our descendants.
pub fn adopt_orphans() -> Result<()> {
    // SAFETY: this option takes a number, and no pointer.
    let failed = unsafe { libc::prctl(libc::PR_SET_CHILD_SUBREAPER, 1 as libc::c_ulong) } != 0;
    ensure!(!failed, io::Error::last_os_error());
    Ok(())
}

/// The far end of a follower outlasts it for a moment, and must not count as part of the next.
pub fn await_none() -> Result<()> {
    let start = Instant::now();
    while !Processes::all_but(0)?.0.is_empty() {
        ensure!(start.elapsed() < Duration::from_secs(10), "a process stays");
        thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

impl Processes {
    pub fn all_but(application: u32) -> Result<Processes> {
        let mut children: HashMap<libc::pid_t, Vec<_>> = HashMap::new();
        for entry in fs::read_dir("/proc")? {
            if let Ok(pid) = entry?.file_name().to_string_lossy().parse()
                && pid != application as libc::pid_t
                && let Ok(fields) = stat(pid)
                && fields[0] != "Z"
            {
                children.entry(fields[1].parse()?).or_default().push(pid);
            }
        }
        let (mut found, mut parents) = (Vec::new(), vec![process::id() as libc::pid_t]);
        while let Some(parent) = parents.pop() {
            let own = children.remove(&parent).unwrap_or_default();
            found.extend(&own);
            parents.extend(own);
        }
        Ok(Processes(found))
    }

    /// User and system time so far, with that of threads and children that have ended.
    pub fn cpu_seconds(&self) -> Result<f64> {
        self.0.iter().map(|&pid| cpu_seconds(pid)).sum()
    }

    /// Each one's resident bytes that are backed by no file.
    pub fn anonymous_memory(&self) -> Result<Vec<u64>> {
        let of = |pid| {
            let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
            let line = status.lines().find_map(|l| l.strip_prefix("RssAnon:"));
            let kib = line.context("no RssAnon")?.trim_end_matches("kB").trim();
            Ok(kib.parse::<u64>()? << 10)
        };
        self.0.iter().map(of).collect()
    }
}

/// The fields after the program's name: the state, the parent, and so on.
fn stat(pid: libc::pid_t) -> Result<Vec<String>> {
    let text = fs::read_to_string(format!("/proc/{pid}/stat"))?;
    let (_, fields) = text.rsplit_once(')').context("no name")?;
    Ok(fields.split_whitespace().map(Into::into).collect())
}

fn cpu_seconds(pid: libc::pid_t) -> Result<f64> {
    const TICKS_A_SECOND: f64 = 100.0;
    let mut clock = 0;
    let mut time = libc::timespec {
        tv_sec: 0,
        tv_nsec: 0,
    };
    // SAFETY: each call writes only to the variable that it is given.
    let is_read = unsafe {
        libc::clock_getcpuclockid(pid, &mut clock) == 0
            && libc::clock_gettime(clock, &mut time) == 0
    };
    ensure!(is_read, "process {pid} has ended");
    let fields = stat(pid)?;
    let childrens_ticks = fields[13].parse::<f64>()? + fields[14].parse::<f64>()?;
    Ok(time.tv_sec as f64 + time.tv_nsec as f64 / 1e9 + childrens_ticks / TICKS_A_SECOND)
}
