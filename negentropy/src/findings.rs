//! Collecting differences, round by round.

use crate::compare::compare;
use crate::differences::NeedRange;
use crate::repeats::{Frontier, Reported};
use crate::survey::Window;
use crate::{Bound, Differences, Id, Record, Result, Storage};

/// The differences of a reconciliation under way.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    have: Vec<Record>,
    need: Vec<Id>,
    ranges: Vec<NeedRange>,
    round_start: Counts,
    frontier: Frontier,
    reported_have: Reported,
    reported_need: Reported,
    /// Our side of the comparison in hand.
    ours: Vec<Record>,
}

/// Lengths of the lists in [`Findings`].
#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    have: usize,
    need: usize,
    ranges: usize,
}

impl Findings {
    pub fn all(&self) -> Differences<'_> {
        self.since(Counts::default())
    }

    pub fn latest(&self) -> Differences<'_> {
        self.since(self.round_start)
    }

    fn since(&self, start: Counts) -> Differences<'_> {
        Differences {
            have: &self.have[start.have..],
            need: &self.need,
            first_need: start.need,
            ranges: &self.ranges[start.ranges..],
        }
    }

    fn counts(&self) -> Counts {
        Counts {
            have: self.have.len(),
            need: self.need.len(),
            ranges: self.ranges.len(),
        }
    }

    pub fn begin_round(&mut self) {
        self.round_start = self.counts();
    }

    /// Notes how the peer's ids differ from our records in a window.
    pub fn compare<S: Storage + ?Sized>(
        &mut self,
        storage: &S,
        window: Window<'_>,
        theirs: &[Id],
    ) -> Result<()> {
        let before = self.counts();
        if theirs.is_empty() {
            storage.enumerate(window.ranks(), &mut self.have)?;
        } else {
            self.ours.clear();
            storage.enumerate(window.ranks(), &mut self.ours)?;
            compare(&self.ours, theirs, &mut self.have, &mut self.need);
        }

        if self.need.len() > before.need {
            self.extend_ranges(window.lower, window.upper);
        }
        if self.need.len() > before.need || self.have.len() > before.have {
            self.frontier.visit(window.lower, window.upper);
        }
        Ok(())
    }

    /// Gives the latest needs their range. Adjacent ranges of a round merge.
    #[inline]
    fn extend_ranges(&mut self, lower: &Bound, upper: &Bound) {
        let end = self.need.len();
        match self.ranges[self.round_start.ranges..].last_mut() {
            Some(last) if last.upper == *lower => (last.upper, last.end) = (*upper, end),
            _ => self.ranges.push(NeedRange {
                lower: *lower,
                upper: *upper,
                end,
            }),
        }
    }

    /// Forgets what a refused message showed.
    pub fn discard_round(&mut self) {
        self.truncate(self.round_start);
    }

    /// Drops the round's differences that were known before.
    pub fn end_round(&mut self) {
        if !self.frontier.take_revisited() {
            return;
        }
        let (start, mut kept) = (self.round_start, self.round_start);
        self.reported_have.catch_up(&self.have[..start.have]);
        self.reported_need.catch_up(&self.need[..start.need]);

        let all = start.have..self.have.len();
        kept.have = self.reported_have.move_new(&mut self.have, all, start.have);
        let mut first = start.need;
        for position in start.ranges..self.ranges.len() {
            let range = self.ranges[position];
            let ids = std::mem::replace(&mut first, range.end)..range.end;
            let end = self.reported_need.move_new(&mut self.need, ids, kept.need);
            if end > kept.need {
                self.ranges[kept.ranges] = NeedRange { end, ..range };
                (kept.need, kept.ranges) = (end, kept.ranges + 1);
            }
        }
        self.truncate(kept);
    }

    fn truncate(&mut self, to: Counts) {
        self.have.truncate(to.have);
        self.need.truncate(to.need);
        self.ranges.truncate(to.ranges);
    }
}
