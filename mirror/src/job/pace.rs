//! Noticing that a follower spends most of its time scanning.

use std::time::{Duration, Instant};

use crate::Summary;

/// Shorter spells tell nothing.
const LEAST_TIME: Duration = Duration::from_secs(1);
const LEAST_RUNS: u32 = 3;

#[derive(Default)]
pub(super) struct Pace {
    /// The spell begins when the first run ends.
    start: Option<Instant>,
    runs: u32,
    scan_time: Duration,
    has_told: bool,
}

impl Pace {
    /// Counts a run. It is `true` at most once.
    pub(super) fn turns_out_slow(&mut self, run: &Summary, scan_time: Duration) -> bool {
        let Some(time) = self.start.map(|start| start.elapsed()) else {
            self.start = Some(Instant::now());
            return false;
        };
        if run.source_scan.or(run.destination_scan).is_some() {
            self.scan_time += scan_time;
        }
        self.runs += 1;
        if self.has_told || time < LEAST_TIME || self.runs < LEAST_RUNS {
            return false;
        }
        self.has_told = self.scan_time > time / 2;
        (self.start, self.runs, self.scan_time) = (Some(Instant::now()), 0, Duration::ZERO);
        self.has_told
    }
}
