//! Comparing the peer's list of ids with our records in the same range.
//!
//! The list is in the order of its records, whose timestamps we don't see, so it
//! cannot be merged or searched. It may even repeat itself.

use crate::id_index::IdIndex;
use crate::{Id, Record};

/// Up to this many pairs, comparing each with each beats hashing.
const MAX_PAIRS: usize = 128;

/// Compares lists in linear time, and keeps its memory from one to the next.
#[derive(Debug, Default)]
pub(crate) struct Comparer {
    index: IdIndex,
    /// For each of the peer's ids, whether it is a first mention that we lack.
    needed: Vec<bool>,
}

impl Comparer {
    /// Appends to `have` our records that are not listed, and to `need`, once
    /// each, the listed ids that are not ours.
    pub fn compare(
        &mut self,
        ours: &[Record],
        theirs: &[Id],
        have: &mut Vec<Record>,
        need: &mut Vec<Id>,
    ) {
        // Lists mostly agree, and then only what is between their common ends is in doubt.
        let agree = |(record, id): &(&Record, &Id)| same(record.id(), id);
        let head = ours.iter().zip(theirs).take_while(agree).count();
        let from_the_back = ours[head..].iter().rev().zip(theirs[head..].iter().rev());
        let tail = from_the_back.take_while(agree).count();
        let our_rest = &ours[head..ours.len() - tail];
        let their_rest = head..theirs.len() - tail;

        let in_doubt = our_rest.len() + their_rest.len();
        if in_doubt.saturating_mul(ours.len().max(theirs.len())) > MAX_PAIRS {
            return self.compare_by_hash(ours, theirs, have, need);
        }
        let listed = |ids: &[Id], id: &Id| ids.iter().any(|other| same(other, id));
        have.extend(our_rest.iter().filter(|ours| !listed(theirs, ours.id())));
        for position in their_rest {
            let id = &theirs[position];
            if !ours.iter().any(|ours| same(ours.id(), id)) && !listed(&theirs[..position], id) {
                need.push(*id);
            }
        }
    }

    fn compare_by_hash(
        &mut self,
        ours: &[Record],
        theirs: &[Id],
        have: &mut Vec<Record>,
        need: &mut Vec<Id>,
    ) {
        let Self { index, needed } = self;
        index.reset(theirs.len());
        needed.clear();
        needed.extend((0..theirs.len()).map(|position| index.insert(theirs, position)));
        for record in ours {
            match index.position(theirs, record.id()) {
                Some(position) => needed[position] = false,
                None => have.push(*record),
            }
        }
        let flagged = theirs.iter().zip(needed.iter());
        need.extend(flagged.filter_map(|(id, needed)| needed.then_some(id)));
    }
}

/// Equality, where most unequal ids part at their first word.
#[inline]
fn same(a: &Id, b: &Id) -> bool {
    a[..8] == b[..8] && a == b
}
