//! Cuts that name a record, so that the old side can place them without knowing the order.

use std::ops::Range;

use crate::digests::Point;
use crate::index::{Index, even_ranks};
use crate::span::Span;
use crate::{Record, Result};

/// Once one cut of a split is placed, the others are sought only this far, beyond what the
/// counts explain. Those that are missed merely join their parts.
const SHORT_REACH: u64 = 256;

/// Divides two or more records into about `parts` parts, and at most twice as many.
pub(crate) fn choose(index: &Index<'_>, ranks: Range<u64>, parts: usize) -> Result<Vec<Point>> {
    let cuts = index.page_ends(ranks.clone(), parts)?;
    // Few cuts might all name new records.
    if 2 * (cuts.len() + 1) > parts {
        return Ok(cuts.iter().map(|cut| cut.point).collect());
    }
    even_ranks(ranks, parts)
        .map(|rank| index.point_at(rank))
        .collect()
}

/// A hash of what a record keeps when its value changes.
pub(crate) fn name(index: &Index<'_>, record: Record<'_>) -> u128 {
    let (key, duplicate) = index.order().identity(record);
    index.secret().digest(key, duplicate)
}

pub(crate) fn name_at(index: &mut Index<'_>, rank: u64) -> Result<u128> {
    let record = index.read_from(rank)?.expect_next()?;
    Ok(name(index, record))
}

/// Adds the parts of `span` that differ to `found`. `name_of` gives the name behind each of `cuts`.
pub(crate) fn narrow(
    span: Span,
    cuts: &[Point],
    old: &mut Index<'_>,
    mask: u128,
    mut name_of: impl FnMut(usize) -> Result<u128>,
    found: &mut Vec<Span>,
) -> Result<()> {
    let mut place = |span: Span, among: Range<usize>| {
        let search = Search {
            old,
            span,
            mask,
            is_thorough: among.len() == cuts.len(),
        };
        search.place(cuts, among, &mut name_of)
    };
    span.narrow(cuts, 0..cuts.len(), mask, &mut place, found)
}

/// The search for some cuts among the old records of a span.
struct Search<'a, 'txn> {
    old: &'a mut Index<'txn>,
    span: Span,
    /// The bits of the names that count.
    mask: u128,
    /// Whether to go on to the last record, as nothing else will divide the span.
    is_thorough: bool,
}

impl Search<'_, '_> {
    /// Finds one of the cuts `among` these, near their middle, and returns its index and the old side's point.
    ///
    /// It reads outwards from where each end of the span says that a cut should be. Each wider
    /// look is for another cut, since a cut's record may be new.
    fn place(
        mut self,
        cuts: &[Point],
        among: Range<usize>,
        mut name_of: impl FnMut(usize) -> Result<u128>,
    ) -> Result<Option<(usize, Point)>> {
        let (old, new) = (self.span.old_ranks(), self.span.new_ranks());
        let (old_len, middle) = (self.span.old_len(), among.start + among.len() / 2);
        let mut from_middle = Vec::from_iter(among);
        from_middle.sort_by_key(|i| i.abs_diff(middle));
        let limit = SHORT_REACH.saturating_add(old_len.abs_diff(self.span.new_len()));

        let mut reach = 0;
        for &i in from_middle.iter().cycle() {
            if reach > old_len / 4 {
                break;
            }
            if reach > limit && !self.is_thorough {
                return Ok(None);
            }
            let (name, rank) = (name_of(i)? & self.mask, cuts[i].rank);
            let from_start = old.start.saturating_add(rank - new.start);
            let from_end = old.end.saturating_sub(new.end - rank);
            let centres = [from_start, from_end];
            for centre in &centres[..1 + usize::from(from_start != from_end)] {
                let start = centre.saturating_sub(reach).max(old.start);
                let end = centre.saturating_add(reach + 1).min(old.end);
                if let Some((_, rank)) = self.find(start..end, &[name])? {
                    return Ok(Some((i, self.old.point_at(rank)?)));
                }
            }
            reach = 2 * reach + 2;
        }

        let names = from_middle.iter().map(|&i| Ok(name_of(i)? & self.mask));
        match self.find(old, &names.collect::<Result<Vec<_>>>()?)? {
            Some((at, rank)) => Ok(Some((from_middle[at], self.old.point_at(rank)?))),
            None => Ok(None),
        }
    }

    /// The first of `names` that a record of `ranks` has, and that record's rank.
    fn find(&mut self, ranks: Range<u64>, mut names: &[u128]) -> Result<Option<(usize, u64)>> {
        let mut best = None;
        if !ranks.is_empty() {
            self.old.read_from(ranks.start)?;
        }
        for rank in ranks {
            let record = self.old.reader().expect_next()?;
            let name = name(self.old, record) & self.mask;
            if let Some(at) = names.iter().position(|&sought| sought == name) {
                (best, names) = (Some((at, rank)), &names[..at]);
                if names.is_empty() {
                    break;
                }
            }
        }
        Ok(best)
    }
}
