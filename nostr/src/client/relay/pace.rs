//! How fast we go once a relay has shut us out for going too fast.

use std::time::{Duration, Instant};

/// The time for each message, sent or received, after the first ban and after many.
const FIRST_GAP: Duration = Duration::from_millis(1);
const LONGEST_GAP: Duration = Duration::from_millis(64);

/// A request asks for the events of so much time.
const BURST: Duration = Duration::from_millis(250);

pub struct Pace {
    gap: Duration,
    ready_at: Instant,
}

impl Pace {
    pub fn unlimited() -> Self {
        Self {
            gap: Duration::ZERO,
            ready_at: Instant::now(),
        }
    }

    pub fn halve(&mut self) {
        self.gap = (2 * self.gap).clamp(FIRST_GAP, LONGEST_GAP);
    }

    pub fn count_message(&mut self) {
        if !self.gap.is_zero() {
            self.ready_at = self.ready_at.max(Instant::now()) + self.gap;
        }
    }

    /// How long the next message has to wait.
    pub fn wait(&self) -> Duration {
        self.ready_at.saturating_duration_since(Instant::now())
    }

    /// The most events to ask for at once.
    pub fn burst(&self) -> usize {
        let events = BURST.as_micros().checked_div(self.gap.as_micros());
        events.map_or(usize::MAX, |events| events as usize)
    }
}
