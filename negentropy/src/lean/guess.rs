//! Guessing how many records the peer has in a range, which its fingerprint hides.
//!
//! A split's parts are of one size, but that the first few may have one record more. Where a
//! neighbouring part equals ours, we know its size.

/// The fewest and the most records that the peer is likely to have.
#[derive(Clone, Copy)]
pub(crate) struct Guess {
    pub least: u64,
    most: u64,
}

impl Guess {
    /// From the sizes of the nearest equal parts before and after the range.
    pub fn between(before: Option<u64>, after: Option<u64>) -> Option<Self> {
        let (least, most) = match (before, after) {
            (None, None) => return None,
            (Some(before), None) => (before.saturating_sub(1), before),
            (None, Some(after)) => (after, after.saturating_add(1)),
            (Some(before), Some(after)) if before >= after => (after, before),
            // One split ends and the next begins in between.
            (Some(before), Some(after)) => (before.saturating_sub(1), after.saturating_add(1)),
        };
        Some(Self { least, most })
    }

    pub fn allows(self, size: u64) -> bool {
        (self.least..=self.most).contains(&size)
    }

    /// Whether the peer may have one record fewer than this.
    pub fn allows_fewer(self, size: u64) -> bool {
        size > 0 && self.allows(size - 1)
    }

    /// Whether the peer has about this many.
    pub fn is_near(self, size: u64) -> bool {
        self.least.abs_diff(size).max(self.most.abs_diff(size)) <= 3
    }
}
