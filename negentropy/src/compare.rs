//! Comparing the peer's list of ids with our records in the same range.
//!
//! The list is in the order of its records, whose timestamps we don't see, so it
//! cannot be merged or searched. It may even repeat itself. So it is indexed.

use crate::id_index::{IdIndex, Index, NoIndex, ShortIndex};
use crate::{Id, Record};

/// Appends to `have` our records that are not listed, and to `need`, once each,
/// the listed ids that are not ours. Takes linear time.
pub(crate) fn compare(ours: &[Record], theirs: &[Id], have: &mut Vec<Record>, need: &mut Vec<Id>) {
    if theirs.len() <= NoIndex::CAPACITY {
        let needed = &mut [false; NoIndex::CAPACITY][..theirs.len()];
        compare_with(&mut NoIndex, needed, ours, theirs, have, need);
    } else if theirs.len() <= ShortIndex::CAPACITY {
        let needed = &mut [false; ShortIndex::CAPACITY][..theirs.len()];
        compare_with(&mut ShortIndex::new(), needed, ours, theirs, have, need);
    } else {
        let index = &mut IdIndex::with_capacity(theirs.len());
        compare_with(
            index,
            &mut vec![false; theirs.len()],
            ours,
            theirs,
            have,
            need,
        );
    }
}

#[inline]
fn compare_with(
    index: &mut impl Index,
    needed: &mut [bool],
    ours: &[Record],
    theirs: &[Id],
    have: &mut Vec<Record>,
    need: &mut Vec<Id>,
) {
    for (position, needed) in needed.iter_mut().enumerate() {
        *needed = index.insert(theirs, position);
    }
    for (done, record) in ours.iter().enumerate() {
        match index.position(theirs, record.id()) {
            Some(position) => needed[position] = false,
            None => {
                // Differences come in runs, for which the first doublings would be wasted.
                have.reserve(ShortIndex::CAPACITY.min(ours.len() - done));
                have.push(*record);
            }
        }
    }
    need.reserve(needed.iter().filter(|needed| **needed).count());
    for (id, _) in theirs.iter().zip(needed).filter(|(_, needed)| **needed) {
        need.push(*id);
    }
}
