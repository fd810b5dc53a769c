//! Keeping a need's range narrow, so that the responder can find its ids with little reading.
//!
//! A range also holds records that are not needed: those that both sides have, and those that an
//! earlier round reported. The initiator knows where both kinds lie, and cuts them out when there
//! are many.

use crate::id_index::{IdIndex, Index};
use crate::survey::Window;
use crate::{Bound, Id, Result, Storage};

/// The most shared records that a window's range may keep.
const SHARED_KEPT: usize = 64;
/// The most ids of earlier rounds that a range may keep, each with its window's shared records.
const REPEATS_KEPT: usize = 2;
/// How many records the responder will read for each id.
pub(crate) const READS_PER_ID: u64 = 256;

const _: () = assert!((SHARED_KEPT + 1) * (REPEATS_KEPT + 1) <= READS_PER_ID as usize);

/// Where some needed ids were found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NeedRange {
    pub lower: Bound,
    pub upper: Bound,
    /// Its ids follow those of the range before, up to this position among all.
    pub end: usize,
}

/// Passes to `found` the ranges of the ids in `needed`, which come in the order of the peer's
/// list `theirs`. Each range's `end` counts from the start of `needed`.
#[inline]
pub(crate) fn ranges_in<S: Storage + ?Sized>(
    storage: &S,
    window: &Window<'_>,
    theirs: &[Id],
    needed: &[Id],
    mut found: impl FnMut(NeedRange),
) -> Result<()> {
    if theirs.len() - needed.len() > SHARED_KEPT {
        return between_shared_records(storage, window, theirs, needed, &mut found);
    }
    found(NeedRange {
        lower: *window.lower,
        upper: *window.upper,
        end: needed.len(),
    });
    Ok(())
}

#[cold]
fn between_shared_records<S: Storage + ?Sized>(
    storage: &S,
    window: &Window<'_>,
    theirs: &[Id],
    needed: &[Id],
    found: &mut dyn FnMut(NeedRange),
) -> Result<()> {
    const CHUNK: u64 = 4096;

    let mut index = IdIndex::with_capacity(theirs.len());
    for position in 0..theirs.len() {
        index.insert(theirs, position);
    }
    let (ranks, mut ours, mut shared) = (window.ranks(), Vec::new(), vec![None; theirs.len()]);
    for start in ranks.clone().step_by(CHUNK as usize) {
        storage.enumerate(start..ranks.end.min(start + CHUNK), &mut ours)?;
        for record in ours.drain(..) {
            if let Some(position) = index.position(theirs, record.id()) {
                shared[position] = Some(Bound::from(record));
            }
        }
    }

    let (mut lower, mut given, mut end) = (*window.lower, 0, 0);
    let listed = theirs.iter().map(Some).zip(shared);
    for (id, bound) in listed.chain([(None, Some(*window.upper))]) {
        match bound {
            Some(upper) => {
                if end > given {
                    found(NeedRange { lower, upper, end });
                }
                (lower, given) = (upper, end);
            }
            None => end += usize::from(needed.get(end) == id),
        }
    }
    Ok(())
}

/// Passes to `found` the ranges that are left of `range` without the ids of earlier rounds.
/// `earlier` has, for each of its ids, the range that reported it before, if any. Each `end` counts
/// new ids only.
pub(crate) fn without_repeats(
    range: &NeedRange,
    earlier: &[Option<&NeedRange>],
    mut found: impl FnMut(NeedRange),
) {
    let repeats = earlier.iter().flatten().count();
    if repeats <= REPEATS_KEPT {
        let end = earlier.len() - repeats;
        if end > 0 {
            found(NeedRange { end, ..*range });
        }
        return;
    }
    let (mut start, mut end) = (0usize, 0);
    for run in earlier.split(Option::is_some) {
        let before = start.checked_sub(1).and_then(|last| earlier[last]);
        let after = earlier.get(start + run.len()).copied().flatten();
        start += run.len() + 1;
        if run.is_empty() {
            continue;
        }
        end += run.len();
        let within = |lower: Option<Bound>, upper: Option<Bound>| NeedRange {
            lower: lower
                .filter(|lower| lower.key > range.lower.key)
                .unwrap_or(range.lower),
            upper: upper
                .filter(|upper| upper.key < range.upper.key)
                .unwrap_or(range.upper),
            end,
        };
        let gap = within(
            before.map(|range| range.upper),
            after.map(|range| range.lower),
        );
        // With no gap, the responder has gained these records since the earlier round.
        found(if gap.lower.key < gap.upper.key {
            gap
        } else {
            within(
                before.map(|range| range.lower),
                after.map(|range| range.upper),
            )
        });
    }
}
