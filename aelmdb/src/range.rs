//! Iteration over a range of any database, from both ends.

use std::iter::FusedIterator;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::{mem, ptr};

use crate::bounds::{self, Place};
use crate::cursor::RawCursor;
use crate::error::found;
use crate::state::DbRef;
use crate::support::opaque_handle;
use crate::transaction::resolve;
use crate::val::Record;
use crate::{Database, KeyRange, Result, Transaction, ffi};

impl Database {
    /// Iterates over the records in a range, from either end. It works on any database.
    ///
    /// ```
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// let db = env.open_db(None)?;
    /// let mut txn = env.begin_rw_txn()?;
    /// for key in ["ant", "bee", "cat", "dog"] {
    ///     txn.put(db, &key, &"", WriteFlags::empty())?;
    /// }
    /// let mut backwards = db.range(&txn, "b".."d")?.rev();
    /// assert_eq!(backwards.next().unwrap()?.0, b"cat");
    /// assert_eq!(backwards.next().unwrap()?.0, b"bee");
    /// assert!(backwards.next().is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range<'txn>(
        self,
        txn: &'txn impl Transaction,
        range: impl KeyRange,
    ) -> Result<RangeIter<'txn>> {
        RangeIter::new(resolve(txn, self)?, &range)
    }
}

/// The records in a range, made by [`Database::range`](crate::Database::range). It ends after
/// yielding an error.
pub struct RangeIter<'txn> {
    /// The first and the last record not yet yielded; `None` when there are none.
    ends: Option<[End<'txn>; 2]>,
    /// An error met while looking ahead.
    error: Option<crate::Error>,
}

opaque_handle!(RangeIter<'_>);

struct End<'txn> {
    cursor: RawCursor<'txn>,
    record: Record<'txn>,
}

impl<'txn> RangeIter<'txn> {
    fn new(db: DbRef<'txn>, range: &impl KeyRange) -> Result<RangeIter<'txn>> {
        let ends = match bounds::searchable(range) {
            Some([lower, upper]) => find_ends(db, lower, upper)?,
            None => None,
        };
        Ok(RangeIter { ends, error: None })
    }

    #[inline]
    fn take_from(&mut self, side: usize, op: ffi::MDB_cursor_op) -> Option<Result<Record<'txn>>> {
        let Some(ends) = &mut self.ends else {
            return self.error.take().map(Err);
        };
        let [first, last] = [ends[0].record, ends[1].record];
        // Nothing is written while this lives, so a record keeps its address.
        if !(ptr::eq(first.0, last.0) && ptr::eq(first.1, last.1)) {
            let end = &mut ends[side];
            match end.cursor.step(op) {
                Ok(record) => return Some(Ok(mem::replace(&mut end.record, record))),
                Err(error) => self.error = Some(error),
            }
        }
        self.ends = None;
        Some(Ok([first, last][side]))
    }
}

fn find_ends<'txn>(
    db: DbRef<'txn>,
    lower: Bound<Place<'_>>,
    upper: Bound<Place<'_>>,
) -> Result<Option<[End<'txn>; 2]>> {
    let (front, back) = (RawCursor::open(db)?, RawCursor::open(db)?);
    let first = seek(&front, lower)?;
    let beyond = match upper {
        Included(place) => seek(&back, Excluded(place))?,
        Excluded(place) => seek(&back, Included(place))?,
        Unbounded => None,
    };
    let last = found(back.step(beyond.map_or(ffi::MDB_LAST, |_| ffi::MDB_PREV)))?;
    let (Some(first), Some(last)) = (first, last) else {
        return Ok(None);
    };
    // With an open end the two can't cross.
    if lower != Unbounded
        && upper != Unbounded
        && front.compare((first.0, Some(first.1)), last)?.is_gt()
    {
        return Ok(None);
    }
    Ok(Some(
        [(front, first), (back, last)].map(|(cursor, record)| End { cursor, record }),
    ))
}

/// Moves to the first record that a lower bound lets in.
fn seek<'txn>(cursor: &RawCursor<'txn>, bound: Bound<Place<'_>>) -> Result<Option<Record<'txn>>> {
    let (Included(place) | Excluded(place)) = bound else {
        return found(cursor.step(ffi::MDB_FIRST));
    };
    let (key, value) = (place.0, place.1.filter(|_| cursor.db.has_duplicates()));
    if value.is_some_and(|value| !value.is_empty()) {
        if found(cursor.get(place, ffi::MDB_GET_BOTH_RANGE))?.is_none() {
            return seek(cursor, Excluded((key, None)));
        }
    } else if found(cursor.get(place, ffi::MDB_SET_RANGE))?.is_none() {
        return Ok(None);
    }
    let record = cursor.step(ffi::MDB_GET_CURRENT)?;
    if matches!(bound, Excluded(_)) && cursor.compare((key, value), record)?.is_eq() {
        return found(cursor.step(value.map_or(ffi::MDB_NEXT_NODUP, |_| ffi::MDB_NEXT)));
    }
    Ok(Some(record))
}

impl<'txn> Iterator for RangeIter<'txn> {
    type Item = Result<(&'txn [u8], &'txn [u8])>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.take_from(0, ffi::MDB_NEXT)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.next_back()
    }
}

impl DoubleEndedIterator for RangeIter<'_> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_from(1, ffi::MDB_PREV)
    }
}

impl FusedIterator for RangeIter<'_> {}
