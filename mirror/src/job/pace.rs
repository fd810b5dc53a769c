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
    pub(super) fn turns_out_slow(
        &mut self,
        run: &Summary,
        scan_time: Duration,
        now: Instant,
    ) -> bool {
        let Some(time) = self.start.map(|start| now - start) else {
            self.start = Some(now);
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
        (self.start, self.runs, self.scan_time) = (Some(now), 0, Duration::ZERO);
        self.has_told
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Scan;

    /// How often it tells, over 100 runs that end 200 ms apart.
    fn times_told(source_scan: Option<Scan>, scan_ms: u64) -> usize {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let run = Summary {
            source_scan,
            ..Summary::default()
        };
        let ends = (0..100).map(|n| start + Duration::from_millis(200 * n));
        ends.filter(|&now| pace.turns_out_slow(&run, Duration::from_millis(scan_ms), now))
            .count()
    }

    #[test]
    fn it_tells_once_and_only_of_scans_that_take_most_of_the_time() {
        assert_eq!(times_told(Some(Scan::Untracked), 150), 1);
        assert_eq!(times_told(Some(Scan::Untracked), 50), 0);
        assert_eq!(times_told(None, 150), 0);
    }
}
