//! What the initiator learns: have and need.

use std::fmt;

use crate::compare::Comparer;
use crate::id_index::{HasId, IdIndex};
use crate::record::Key;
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

        let mut index = IdIndex::default();
        index.reset(self.ids.len());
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
    repeats: Repeats,
    comparer: Comparer,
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

/// A frame cut, ours or the peer's, reopens ranges that were settled. Only then
/// can a difference come up twice, so the indexes are built only once a
/// difference is found below an earlier one.
#[derive(Debug, Default)]
struct Repeats {
    /// Where the last range with a difference ended.
    frontier: Option<Key>,
    possible: bool,
    /// How much of the findings is in the indexes.
    indexed: Counts,
    have: IdIndex,
    need: IdIndex,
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
        self.ours.clear();
        storage.enumerate(window.ranks(), &mut self.ours)?;
        self.comparer
            .compare(&self.ours, theirs, &mut self.have, &mut self.need);

        if self.need.len() > before.need {
            self.ranges.push(NeedRange {
                lower: *window.lower,
                upper: *window.upper,
                end: self.need.len(),
            });
        }
        if self.need.len() > before.need || self.have.len() > before.have {
            let frontier = self.repeats.frontier.replace(window.upper.key);
            self.repeats.possible |= Some(window.lower.key) < frontier;
        }
        Ok(())
    }

    /// Forgets what a refused message showed.
    pub fn discard_round(&mut self) {
        self.truncate(self.round_start);
        // The frontier may have moved on that message's word.
        self.repeats.possible = true;
    }

    /// Drops the round's differences that were known before.
    pub fn end_round(&mut self) {
        if !self.repeats.possible {
            return;
        }
        let (start, mut kept) = (self.round_start, self.round_start);
        let repeats = &mut self.repeats;
        for position in repeats.indexed.have..start.have {
            repeats.have.insert(&self.have, position);
        }
        for position in repeats.indexed.need..start.need {
            repeats.need.insert(&self.need, position);
        }

        for position in start.have..self.have.len() {
            keep_if_new(&mut self.have, position, &mut kept.have, &mut repeats.have);
        }
        let mut first = start.need;
        for position in start.ranges..self.ranges.len() {
            let (range, before) = (self.ranges[position], kept.need);
            for position in std::mem::replace(&mut first, range.end)..range.end {
                keep_if_new(&mut self.need, position, &mut kept.need, &mut repeats.need);
            }
            if kept.need > before {
                let end = kept.need;
                self.ranges[kept.ranges] = NeedRange { end, ..range };
                kept.ranges += 1;
            }
        }
        repeats.indexed = kept;
        self.truncate(kept);
    }

    fn truncate(&mut self, to: Counts) {
        self.have.truncate(to.have);
        self.need.truncate(to.need);
        self.ranges.truncate(to.ranges);
    }
}

/// Adds the element at `position` to the first `kept` of its list, unless its id is among them.
fn keep_if_new<T: HasId + Copy>(
    list: &mut [T],
    position: usize,
    kept: &mut usize,
    index: &mut IdIndex,
) {
    list[*kept] = list[position];
    *kept += usize::from(index.insert(list, *kept));
}
