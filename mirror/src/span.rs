//! Ranges in which the old and the new side differ, and how they are narrowed.

use std::ops::Range;

use crate::Result;
use crate::digests::Point;
use crate::index::Index;
use crate::order::Bound;

/// One place in the order, as both sides count it.
#[derive(Clone, Copy, Default)]
struct Boundary {
    old_rank: u64,
    new_rank: u64,
    /// The new side's sum before the place, less the old side's.
    excess: u128,
}

impl Boundary {
    fn new(old: Point, new: Point) -> Boundary {
        Boundary {
            old_rank: old.rank,
            new_rank: new.rank,
            excess: new.sum.wrapping_sub(old.sum),
        }
    }
}

/// The records between two places.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    start: Boundary,
    end: Boundary,
}

/// The bits of the lowest `width` bytes of a hash.
pub(crate) fn mask(width: usize) -> u128 {
    u128::MAX >> (128 - 8 * width)
}

impl Span {
    pub(crate) fn whole(old_total: Point, new_total: Point) -> Span {
        Span {
            start: Boundary::default(),
            end: Boundary::new(old_total, new_total),
        }
    }

    pub(crate) fn old_ranks(&self) -> Range<u64> {
        self.start.old_rank..self.end.old_rank
    }

    pub(crate) fn new_ranks(&self) -> Range<u64> {
        self.start.new_rank..self.end.new_rank
    }

    pub(crate) fn old_len(&self) -> u64 {
        self.end.old_rank - self.start.old_rank
    }

    pub(crate) fn new_len(&self) -> u64 {
        self.end.new_rank - self.start.new_rank
    }

    /// Whether the counts differ, or the bits of the sums that `mask` keeps.
    pub(crate) fn differs(&self, mask: u128) -> bool {
        self.old_len() != self.new_len() || (self.start.excess ^ self.end.excess) & mask != 0
    }

    /// Places a cut by its bound, for [`narrow`](Self::narrow). It must fall within the span.
    pub(crate) fn place(
        &self,
        cut: usize,
        bound: Bound<'_>,
        old: &mut Index<'_>,
    ) -> Result<Option<(usize, Point)>> {
        let point = old.locate(bound)?;
        match (self.start.old_rank..=self.end.old_rank).contains(&point.rank) {
            true => Ok(Some((cut, point))),
            false => Err(old.out_of_order()),
        }
    }

    /// Whether no record lies between this span and a later one.
    pub(crate) fn touches(&self, next: Span) -> bool {
        self.end.new_rank == next.start.new_rank
    }

    pub(crate) fn extend_over(&mut self, next: Span) {
        self.end = next.end;
    }

    /// What lies before a part of this span.
    pub(crate) fn before(self, part: Span) -> Span {
        let end = part.start;
        Span { end, ..self }
    }

    pub(crate) fn after(self, part: Span) -> Span {
        let start = part.end;
        Span { start, ..self }
    }

    /// In a span that does not differ: the new side's sum before a rank, if the order is the same.
    /// `None` if the rank lies elsewhere.
    pub(crate) fn new_sum_before(&self, rank: u64, old: &Index<'_>) -> Result<Option<u128>> {
        if !self.new_ranks().contains(&rank) || self.old_len() != self.new_len() {
            return Ok(None);
        }
        let point = old.point_at(rank - self.start.new_rank + self.start.old_rank)?;
        Ok(Some(point.sum.wrapping_add(self.start.excess)))
    }

    /// Adds to `found`, in order, the parts that differ between the new side's cuts `among` these.
    ///
    /// It halves the list of cuts and skips each half that agrees, so one difference among 32 parts
    /// costs the old side five queries. `place` gives one of the cuts near the middle, and the old
    /// side's point there. If it can't, the part stays whole.
    pub(crate) fn narrow(
        self,
        cuts: &[Point],
        among: Range<usize>,
        mask: u128,
        place: &mut impl FnMut(Span, Range<usize>) -> Result<Option<(usize, Point)>>,
        found: &mut Vec<Span>,
    ) -> Result<()> {
        if !self.differs(mask) {
            return Ok(());
        }
        let placed = match among.is_empty() || self.old_len() == 0 {
            true => None,
            false => place(self, among.clone())?,
        };
        let Some((middle, old)) = placed else {
            found.push(self);
            return Ok(());
        };
        let (start, cut, end) = (self.start, Boundary::new(old, cuts[middle]), self.end);
        Span { start, end: cut }.narrow(cuts, among.start..middle, mask, place, found)?;
        Span { start: cut, end }.narrow(cuts, middle + 1..among.end, mask, place, found)
    }
}

/// The number of records in a part at the last level, which is about a page of them.
const SMALLEST_PART: u64 = 24;

/// Into how many parts to divide `records`: from 2 to `most`, and evenly over the last two levels.
pub(crate) fn parts_for(records: u64, most: usize) -> usize {
    let smallest_parts = records.div_ceil(SMALLEST_PART);
    // Parts that are half as large again don't deserve a level of their own.
    let is_last_level = smallest_parts <= most as u64 * 3 / 2;
    let parts = if is_last_level {
        smallest_parts
    } else {
        (smallest_parts - 1).isqrt() + 1
    };
    parts.clamp(2, most as u64) as usize
}
