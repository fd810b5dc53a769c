//! Iteration by rank.

use std::iter::FusedIterator;
use std::ops::Range;

use crate::cursor::RawCursor;
use crate::state::DbRef;
use crate::support::opaque_handle;
use crate::val::Record;
use crate::{Result, ffi};

/// The records of a range or window, from either end. It ends after yielding an error.
///
/// It knows its length, and `nth`, `nth_back`, `skip` and `step_by` jump in time proportional to
/// the height of the tree.
///
/// ```
/// # use aelmdb::rsos::{Entries, Schema};
/// # use aelmdb::{DatabaseFlags, Environment};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// # let db = env.create_agg_db(None, DatabaseFlags::empty(), Schema::<Entries>::new())?;
/// # let mut txn = env.begin_rw_txn()?;
/// for score in 0..10_000u32 {
///     db.insert(&mut txn, score.to_be_bytes(), "")?;
/// }
/// let scores = db.view(&txn)?.range(..)?;
/// assert_eq!(scores.len(), 10_000);
/// let mut page = scores.rev().skip(5000).take(20);
/// assert_eq!(page.next().unwrap()?.0, 4999u32.to_be_bytes());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Records<'txn> {
    db: DbRef<'txn>,
    ranks: Range<u64>,
    /// For the front and the back, once used: a cursor and the rank that it is on.
    cursors: [Option<(RawCursor<'txn>, u64)>; 2],
}

opaque_handle!(Records<'_>);

const FRONT: usize = 0;
const BACK: usize = 1;

impl<'txn> Records<'txn> {
    pub(super) fn new(db: DbRef<'txn>, ranks: Range<u64>) -> Records<'txn> {
        let cursors = [None, None];
        Records { db, ranks, cursors }
    }

    #[inline]
    fn fetch(&mut self, side: usize, rank: u64) -> Result<Record<'txn>> {
        let result = match &mut self.cursors[side] {
            Some((cursor, at)) => match rank.wrapping_sub(std::mem::replace(at, rank)) as i64 {
                1 => cursor.step(ffi::MDB_NEXT),
                -1 => cursor.step(ffi::MDB_PREV),
                _ => cursor.seek_rank(rank),
            },
            unused => RawCursor::open(self.db)
                .and_then(|cursor| unused.insert((cursor, rank)).0.seek_rank(rank)),
        };
        if result.is_err() {
            self.ranks = 0..0;
        }
        result
    }
}

impl<'txn> Iterator for Records<'txn> {
    type Item = Result<(&'txn [u8], &'txn [u8])>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.ranks.next().map(|rank| self.fetch(FRONT, rank))
    }

    fn nth(&mut self, n: usize) -> Option<Self::Item> {
        self.ranks.nth(n).map(|rank| self.fetch(FRONT, rank))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.ranks.size_hint()
    }

    fn count(self) -> usize {
        self.len()
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for Records<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.ranks.next_back().map(|rank| self.fetch(BACK, rank))
    }

    fn nth_back(&mut self, n: usize) -> Option<Self::Item> {
        self.ranks.nth_back(n).map(|rank| self.fetch(BACK, rank))
    }
}

// The engine counts a database's records in a `usize`.
impl ExactSizeIterator for Records<'_> {}
impl FusedIterator for Records<'_> {}
