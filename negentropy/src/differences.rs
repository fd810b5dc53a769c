//! What the initiator learns: have and need.

use std::fmt;

use crate::id_index::{IdIndex, Index};
use crate::narrowing::{NeedRange, READS_PER_ID};
use crate::{Bound, Error, Id, Record, Result, Storage};

/// Differences between the two sets, each reported once, in the order found.
#[derive(Clone, Copy)]
pub struct Differences<'a> {
    pub(crate) have: &'a [Record],
    /// All needed ids, of which this view has those from `first_need` on.
    pub(crate) need: &'a [Id],
    pub(crate) first_need: usize,
    pub(crate) ranges: &'a [NeedRange],
}

impl<'a> Differences<'a> {
    pub(crate) fn only_have(have: &'a [Record]) -> Self {
        Self {
            have,
            need: &[],
            first_need: 0,
            ranges: &[],
        }
    }

    /// The records that the initiator has and the responder lacks.
    pub fn have(&self) -> &'a [Record] {
        self.have
    }

    /// The ids that the responder has and the initiator lacks.
    pub fn need_ids(&self) -> &'a [Id] {
        &self.need[self.first_need..]
    }

    /// The same ids, grouped by the range that they were found in.
    pub fn need(&self) -> impl ExactSizeIterator<Item = Need<'a>> + use<'a> {
        let (need, mut start) = (self.need, self.first_need);
        self.ranges.iter().map(move |range| {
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
    /// it no longer holds are left out. It reads the range until it has them all,
    /// but at most 256 records for each id, and 256 more.
    ///
    /// # Errors
    /// Those of the storage, and [`Error::NeedTooWide`] if that limit ends the search.
    /// A need from [`Differences::need`] stays within it under any [`Options`](crate::Options),
    /// unless the responder has since gained hundreds of records in the range.
    pub fn find<S: Storage + ?Sized>(&self, storage: &S) -> Result<Vec<Record>> {
        let mut index = IdIndex::with_capacity(self.ids.len());
        let wanted = (0..self.ids.len())
            .filter(|&position| index.insert(self.ids, position))
            .count();

        let ranks = storage.rank(&self.lower)?..storage.rank(&self.upper)?;
        let (mut found, mut chunk) = (Vec::with_capacity(wanted), Vec::new());
        for (chunks_read, start) in ranks.clone().step_by(READS_PER_ID as usize).enumerate() {
            if found.len() >= wanted {
                break;
            }
            if chunks_read > wanted {
                let (ids, records) = (wanted, ranks.end - ranks.start);
                return Err(Error::NeedTooWide { ids, records });
            }
            storage.enumerate(start..ranks.end.min(start + READS_PER_ID), &mut chunk)?;
            let is_wanted = |record: &Record| index.position(self.ids, record.id()).is_some();
            found.extend(chunk.drain(..).filter(is_wanted));
        }
        Ok(found)
    }
}
