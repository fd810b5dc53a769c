//! Finding the small spans in which two tracked databases differ.

use std::ops::Range;

use crate::index::Index;
use crate::landmarks;
use crate::span::{Span, parts_for};
use crate::{Error, Result};

/// Up to this many records, reading both sides is cheaper than dividing them again.
const MERGE_LIMIT: u64 = 64;
const MAX_PARTS: usize = 32;

/// Narrows the last of the spans until it is worth reading, and takes it.
pub(super) fn next_small_span(
    spans: &mut Vec<Span>,
    old: &mut Index<'_>,
    new: &mut Index<'_>,
) -> Result<Option<Span>> {
    while let Some(span) = spans.pop() {
        // If one side is small, most of what the other has must be read anyway.
        if span.old_len().min(span.new_len()) <= MERGE_LIMIT {
            return Ok(Some(span));
        }
        let count = parts_for(span.new_len(), MAX_PARTS);
        let is_whole = |parts: &[Span]| parts.iter().any(|part| part.new_len() == span.new_len());
        let parts = match at_bounds(span, count, old, new) {
            Ok(parts) if !is_whole(&parts) => parts,
            Ok(_) | Err(Error::Order(_)) => at_landmarks(span, count, old, new)?,
            Err(error) => return Err(error),
        };
        if is_whole(&parts) {
            return Ok(Some(span));
        }
        spans.extend(parts.into_iter().rev());
    }
    Ok(None)
}

/// Places cuts by the order of the flags, which may be the wrong one. So a cut counts only if the
/// part on one side of it does not differ, or if the same record follows it on both sides.
fn at_bounds(
    span: Span,
    count: usize,
    old: &mut Index<'_>,
    new: &mut Index<'_>,
) -> Result<Vec<Span>> {
    let cuts = new.cut(span.new_ranks(), count)?;
    let points = Vec::from_iter(cuts.iter().map(|cut| cut.point));
    let mut place = |part: Span, among: Range<usize>| {
        let middle = among.start + among.len() / 2;
        part.place(middle, cuts[middle].bound, old)
    };
    let mut found = Vec::new();
    span.narrow(&points, 0..cuts.len(), u128::MAX, &mut place, &mut found)?;

    let (mut parts, order) = (Vec::<Span>::new(), old.order());
    for part in found {
        let mut begins_alike = || -> Result<bool> {
            let theirs = new.read_from(part.new_ranks().start)?.expect_next()?;
            let ours = old.read_from(part.old_ranks().start)?.expect_next()?;
            Ok(order.identity(ours) == order.identity(theirs))
        };
        match parts.last_mut() {
            Some(last) if last.touches(part) && !(part.old_len() > 0 && begins_alike()?) => {
                last.extend_over(part)
            }
            _ => parts.push(part),
        }
    }
    Ok(parts)
}

fn at_landmarks(
    span: Span,
    count: usize,
    old: &mut Index<'_>,
    new: &mut Index<'_>,
) -> Result<Vec<Span>> {
    let cuts = landmarks::choose(new, span.new_ranks(), count)?;
    let name_of = |i: usize| landmarks::name_at(new, cuts[i].rank);
    let mut parts = Vec::new();
    landmarks::narrow(span, &cuts, old, u128::MAX, name_of, &mut parts)?;
    Ok(parts)
}
