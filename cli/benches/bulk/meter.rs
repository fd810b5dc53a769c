//! What a command costs. All but the time comes from Linux's `/proc`, and is NaN elsewhere.

use std::fs;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

const SAMPLE_INTERVAL: Duration = Duration::from_millis(5);
/// `/proc` counts CPU time in hundredths of a second on every common architecture.
const TICKS_A_SECOND: f64 = 100.0;

#[derive(Clone, Copy)]
pub struct Cost {
    pub seconds: f64,
    pub cpu_seconds: f64,
    /// The bytes that went to the disk.
    pub written: f64,
    /// Those, and the bytes of scratch files that were deleted while still in the file cache.
    pub written_or_cached: f64,
    /// The highest resident size that was sampled, without mapped files.
    pub heap: f64,
}

pub fn measure(command: &mut Command) -> Result<Cost> {
    // A process inherits the counts of the children that it has waited for.
    let counts = || {
        let io = |name| field("/proc/self/io", name);
        [
            io("write_bytes:"),
            io("cancelled_write_bytes:"),
            childrens_ticks(),
        ]
    };
    let (before, start) = (counts(), Instant::now());
    let mut child = command.stdout(Stdio::null()).spawn()?;
    let (status_file, mut heap) = (format!("/proc/{}/status", child.id()), f64::NAN);
    let status = loop {
        if let Some(status) = child.try_wait()? {
            break status;
        }
        heap = heap.max(field(&status_file, "RssAnon:") * 1024.0);
        thread::sleep(SAMPLE_INTERVAL);
    };
    let (seconds, after) = (start.elapsed().as_secs_f64(), counts());
    ensure!(status.success(), "{command:?} ended with {status}");
    let [dirtied, cancelled, ticks] = [0, 1, 2].map(|at| after[at] - before[at]);
    Ok(Cost {
        seconds,
        cpu_seconds: ticks / TICKS_A_SECOND,
        written: dirtied - cancelled,
        written_or_cached: dirtied,
        heap,
    })
}

fn field(file: &str, name: &str) -> f64 {
    let text = fs::read_to_string(file).unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(name));
    let number = value.and_then(|value| value.split_whitespace().next()?.parse().ok());
    number.unwrap_or(f64::NAN)
}

fn childrens_ticks() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    stat.rsplit_once(')').map_or(f64::NAN, |(_, fields)| {
        let user_and_system = fields.split_whitespace().skip(13).take(2);
        user_and_system
            .map(|ticks| ticks.parse().unwrap_or(f64::NAN))
            .sum()
    })
}
