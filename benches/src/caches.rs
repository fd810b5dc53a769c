//! Empties the processor's caches, as other work does between two clients of a server.

use std::fs;
use std::hint::black_box;
use std::sync::LazyLock;

/// No processor's cache line is shorter.
const LINE: usize = 64;

/// The least that is read, also where the system does not tell its caches' sizes.
const LEAST: usize = 256 << 20;

/// Twice the largest cache, since few caches replace strictly the oldest line. Its bytes
/// are written, or all its pages would be the system's one page of zeros.
static FILLER: LazyLock<Vec<u8>> = LazyLock::new(|| vec![1; LEAST.max(2 * largest_cache())]);

/// Reads enough to displace data, code and page tables from every cache, and all
/// address translations.
pub fn evict() {
    let lines = black_box(&*FILLER).iter().step_by(LINE);
    black_box(lines.fold(0, |all, byte| all | byte));
}

fn largest_cache() -> usize {
    let size = |index| {
        let path = format!("/sys/devices/system/cpu/cpu0/cache/index{index}/size");
        let text = fs::read_to_string(path).ok()?;
        let kibibytes: usize = text.trim().strip_suffix('K')?.parse().ok()?;
        Some(kibibytes << 10)
    };
    (0..).map_while(size).max().unwrap_or(0)
}
