//! Collecting differences, round by round.

use crate::compare::compare;
use crate::narrowing::{self, NeedRange};
use crate::repeats::{Frontier, Reported};
use crate::survey::{Unsettled, Window};
use crate::wire::Claim;
use crate::{Differences, Id, Record, Result, Storage, memory};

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

    /// Grows the lists at one go by what these ranges are sure to add to them.
    pub fn make_room<'a>(&mut self, ranges: impl Iterator<Item = Unsettled<'a, 'a>>) {
        let (mut have, mut need) = (0, 0);
        for range in ranges {
            let Claim::IdList(theirs) = range.claim else {
                continue;
            };
            let ours = usize::try_from(range.window.size()).unwrap_or(0);
            have += ours.saturating_sub(theirs.len());
            need += theirs.len().saturating_sub(ours);
        }
        memory::reserve(&mut self.have, have);
        memory::reserve(&mut self.need, need);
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
            let (needed, ranges) = (&self.need[before.need..], &mut self.ranges);
            narrowing::ranges_in(storage, &window, theirs, needed, |range| {
                let end = before.need + range.end;
                // Adjacent ranges of a round merge.
                match ranges[self.round_start.ranges..].last_mut() {
                    Some(last) if last.upper.key.cmp(&range.lower.key).is_eq() => {
                        (last.upper, last.end) = (range.upper, end)
                    }
                    _ => ranges.push(NeedRange { end, ..range }),
                }
            })?;
        }
        if self.need.len() > before.need || self.have.len() > before.have {
            self.frontier.visit(window.lower, window.upper);
        }
        Ok(())
    }

    /// Notes that one record of ours is all the difference in a window.
    pub fn add_have(&mut self, window: Window<'_>, record: Record) {
        self.have.push(record);
        self.frontier.visit(window.lower, window.upper);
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
        let latest = self.ranges.split_off(start.ranges);
        let (mut first, mut earlier, mut remaining) = (start.need, Vec::new(), Vec::new());
        for range in &latest {
            let ids = std::mem::replace(&mut first, range.end)..range.end;
            earlier.clear();
            earlier.extend(self.need[ids.clone()].iter().map(|id| {
                let position = self.reported_need.position(&self.need, id)?;
                self.ranges
                    .get(self.ranges.partition_point(|range| range.end <= position))
            }));
            let offset = kept.need;
            narrowing::without_repeats(range, &earlier, |range| {
                remaining.push(NeedRange {
                    end: offset + range.end,
                    ..range
                });
            });
            for (position, _) in ids.zip(&earlier).filter(|(_, range)| range.is_none()) {
                self.need[kept.need] = self.need[position];
                kept.need += 1;
            }
        }
        self.ranges.append(&mut remaining);
        kept.ranges = self.ranges.len();
        self.truncate(kept);
    }

    fn truncate(&mut self, to: Counts) {
        self.have.truncate(to.have);
        self.need.truncate(to.need);
        self.ranges.truncate(to.ranges);
    }
}
