//! Recognizing differences that an earlier round has reported.
//!
//! The ranges of one message are disjoint, but a frame cut, ours or the peer's,
//! reopens ranges that were settled. So the earlier differences are indexed only
//! when a round finds one below them.

use std::ops::Range;

use crate::id_index::{HasId, IdIndex, Index};
use crate::record::Key;
use crate::{Bound, Id};

/// How far differences have been found.
#[derive(Debug, Default)]
pub(crate) struct Frontier {
    /// The highest upper bound of a range with a difference.
    reached: Option<Key>,
    revisited: bool,
}

impl Frontier {
    /// Notes a range with a difference.
    #[inline]
    pub fn visit(&mut self, lower: &Bound, upper: &Bound) {
        self.revisited |= Some(lower.key) < self.reached;
        self.reached = self.reached.max(Some(upper.key));
    }

    /// Whether a range since the last call may have been visited before.
    pub fn take_revisited(&mut self) -> bool {
        std::mem::take(&mut self.revisited)
    }
}

/// The part of a list of differences that earlier rounds have reported.
#[derive(Debug, Default)]
pub(crate) struct Reported {
    index: IdIndex,
    len: usize,
}

impl Reported {
    /// Indexes what has been added to that part.
    pub fn catch_up(&mut self, reported: &[impl HasId]) {
        self.index.reserve(reported, reported.len() - self.len);
        for position in self.len..reported.len() {
            self.index.insert(reported, position);
        }
        self.len = reported.len();
    }

    /// Where that part has this id.
    pub fn position(&self, list: &[impl HasId], id: &Id) -> Option<usize> {
        self.index.position(list, id)
    }

    /// Moves the unreported elements among `from` down to `to`, and returns where they end.
    pub fn move_new(
        &self,
        list: &mut [impl HasId + Copy],
        from: Range<usize>,
        mut to: usize,
    ) -> usize {
        for position in from {
            if self.index.position(list, list[position].id()).is_none() {
                list[to] = list[position];
                to += 1;
            }
        }
        to
    }
}
