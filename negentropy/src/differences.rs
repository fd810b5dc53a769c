//! What the initiator learns: have and need.

use std::fmt;

use crate::compare::compare;
use crate::id_index::{IdIndex, Index};
use crate::repeats::{Frontier, Reported};
use crate::survey::Window;
use crate::{Bound, Id, Record, Result, Storage};

/// Differences between the two sets, each reported once, in the order found.
#[derive(Clone, Copy)]
pub struct Differences<'a> {
    findings: &'a Findings,
    from: Counts,
}

impl<'a> Differences<'a> {
    /// The records that the initiator has and the responder lacks.
    pub fn have(&self) -> &'a [Record] {
        &self.findings.have[self.from.have..]
    }

    /// The ids that the responder has and the initiator lacks.
    pub fn need_ids(&self) -> &'a [Id] {
        &self.findings.need[self.from.need..]
    }

    /// The same ids, grouped by the range that they were found in.
    pub fn need(&self) -> impl ExactSizeIterator<Item = Need<'a>> + use<'a> {
        let Findings { need, ranges, .. } = self.findings;
        let mut start = self.from.need;
        ranges[self.from.ranges..].iter().map(move |range| {
            let ids = &need[std::mem::replace(&mut start, range.end)..range.end];
            Need::new(range.lower, range.upper, ids)
        })
    }

    /// Whether there is neither have nor need.
    pub fn is_empty(&self) -> bool {
        self.have().is_empty() && self.need_ids().is_empty()
    }
}

impl fmt::Debug for Differences<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Differences")
            .field("have", &self.have())
            .field("need", &self.need_ids())
            .finish()
    }
}

/// Needed ids, and a range that holds their records.
///
/// The protocol does not tell their timestamps. But the responder holds little
/// else in the range, so it can [`find`](Self::find) them with no index by id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Need<'a> {
    /// Where the range starts, inclusive.
    pub lower: Bound,
    /// Where the range ends, exclusive.
    pub upper: Bound,
    /// The ids, in the order of their records.
    pub ids: &'a [Id],
}

impl<'a> Need<'a> {
    /// Puts a need together again, on the side that was sent its parts.
    pub fn new(lower: Bound, upper: Bound, ids: &'a [Id]) -> Self {
        Self { lower, upper, ids }
    }

    /// Gets the needed records from the responder's storage, in order. Ids that
    /// it no longer holds are left out. It reads the range until it has them all.
    ///
    /// # Errors
    /// Those of the storage.
    pub fn find<S: Storage + ?Sized>(&self, storage: &S) -> Result<Vec<Record>> {
        const CHUNK: u64 = 256;

        let mut index = IdIndex::with_capacity(self.ids.len());
        let wanted = (0..self.ids.len())
            .filter(|&position| index.insert(self.ids, position))
            .count();

        let (mut start, end) = (storage.rank(&self.lower)?, storage.rank(&self.upper)?);
        let (mut found, mut chunk) = (Vec::with_capacity(wanted), Vec::new());
        while start < end && found.len() < wanted {
            storage.enumerate(start..end.min(start + CHUNK), &mut chunk)?;
            let is_wanted = |record: &Record| index.position(self.ids, record.id()).is_some();
            found.extend(chunk.drain(..).filter(is_wanted));
            start += CHUNK;
        }
        Ok(found)
    }
}

/// The differences of a reconciliation under way.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    have: Vec<Record>,
    need: Vec<Id>,
    ranges: Vec<NeedRange>,
    round_start: Counts,
    /// How many differences to make room for, once the round comes to a list.
    expected: usize,
    frontier: Frontier,
    reported_have: Reported,
    reported_need: Reported,
    /// Our side of the comparison in hand.
    ours: Vec<Record>,
}

#[derive(Clone, Copy, Debug)]
struct NeedRange {
    lower: Bound,
    upper: Bound,
    /// Its ids follow those of the range before, up to this position in `need`.
    end: usize,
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
        Differences {
            findings: self,
            from: Counts::default(),
        }
    }

    pub fn latest(&self) -> Differences<'_> {
        Differences {
            findings: self,
            from: self.round_start,
        }
    }

    fn counts(&self) -> Counts {
        Counts {
            have: self.have.len(),
            need: self.need.len(),
            ranges: self.ranges.len(),
        }
    }

    pub fn begin_round(&mut self, message_len: usize) {
        self.expected = message_len / size_of::<Id>();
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
        let expected = std::mem::take(&mut self.expected);
        self.have.reserve(expected);
        self.need.reserve(expected);
        self.ours.clear();
        storage.enumerate(window.ranks(), &mut self.ours)?;
        compare(&self.ours, theirs, &mut self.have, &mut self.need);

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
