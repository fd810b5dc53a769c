//! The iterators of a cursor.

use std::ffi::c_uint;
use std::mem;

use super::raw::RawCursor;
use crate::support::opaque_handle;
use crate::val::Record;
use crate::{Error, Result, ffi};

/// The cursor that an iterator starts from; `None` if there is nothing to iterate over.
pub(super) type Start<'txn> = Result<Option<RawCursor<'txn>>>;

/// A cursor and the operations that move it.
#[derive(Default)]
pub struct Steps<'txn> {
    /// `None` once nothing can follow.
    cursor: Option<RawCursor<'txn>>,
    op: c_uint,
    later_op: c_uint,
}

/// In place of an operation: there is nothing more.
const STOP: c_uint = c_uint::MAX;

impl<'txn> Steps<'txn> {
    fn new(cursor: Option<RawCursor<'txn>>, op: c_uint, later_op: c_uint) -> Steps<'txn> {
        Steps {
            cursor,
            op,
            later_op,
        }
    }

    #[inline]
    fn next(&mut self) -> Option<Result<Record<'txn>>> {
        let op = mem::replace(&mut self.op, self.later_op);
        match self.cursor.as_ref().filter(|_| op != STOP)?.step(op) {
            Ok(record) => Some(Ok(record)),
            // The second means that the cursor has lost its position.
            Err(Error::NotFound | Error::INVALID_ARGUMENT) => None,
            Err(error) => {
                self.cursor = None;
                Some(Err(error))
            }
        }
    }
}

/// An iterator over records. It ends after yielding an error.
pub enum Iter<'txn> {
    /// The cursor could not be positioned, and this error is the only item.
    Err(Error),
    /// An iterator in working order.
    #[non_exhaustive]
    Ok {
        #[doc(hidden)]
        steps: Steps<'txn>,
    },
}

opaque_handle!(Iter<'_>);

impl<'txn> Iter<'txn> {
    pub(super) fn new(cursor: Start<'txn>, op: c_uint) -> Iter<'txn> {
        cursor.map_or_else(Iter::Err, |cursor| Iter::Ok {
            steps: Steps::new(cursor, op, ffi::MDB_NEXT),
        })
    }

    pub(super) fn of_current_key(cursor: Start<'txn>) -> Iter<'txn> {
        cursor.map_or_else(Iter::Err, |cursor| {
            // Without duplicates, MDB_NEXT_DUP would go on to the next key.
            let has_more = cursor
                .as_ref()
                .is_some_and(|cursor| cursor.db.has_duplicates());
            let later_op = if has_more { ffi::MDB_NEXT_DUP } else { STOP };
            Iter::Ok {
                steps: Steps::new(cursor, ffi::MDB_GET_CURRENT, later_op),
            }
        })
    }
}

impl<'txn> Iterator for Iter<'txn> {
    type Item = Result<(&'txn [u8], &'txn [u8])>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        match *self {
            Iter::Ok { ref mut steps } => steps.next(),
            Iter::Err(error) => {
                *self = Iter::Ok {
                    steps: Steps::default(),
                };
                Some(Err(error))
            }
        }
    }
}

/// An iterator over keys, which yields an [`Iter`] over the records of each.
///
/// They all move one cursor, so use each before asking for the next. An error comes as a last
/// [`Iter::Err`].
pub enum IterDup<'txn> {
    /// The cursor could not be positioned, and an iterator over this error is the only item.
    Err(Error),
    /// An iterator in working order.
    #[non_exhaustive]
    Ok {
        #[doc(hidden)]
        steps: Steps<'txn>,
    },
}

opaque_handle!(IterDup<'_>);

impl<'txn> IterDup<'txn> {
    pub(super) fn new(cursor: Start<'txn>, op: c_uint) -> IterDup<'txn> {
        cursor.map_or_else(IterDup::Err, |cursor| IterDup::Ok {
            steps: Steps::new(cursor, op, ffi::MDB_NEXT_NODUP),
        })
    }
}

impl<'txn> Iterator for IterDup<'txn> {
    type Item = Iter<'txn>;

    fn next(&mut self) -> Option<Iter<'txn>> {
        let cursor = match *self {
            IterDup::Ok { ref mut steps } => steps.next()?.map(|_| steps.cursor.clone()),
            IterDup::Err(error) => {
                *self = IterDup::Ok {
                    steps: Steps::default(),
                };
                Err(error)
            }
        };
        Some(Iter::of_current_key(cursor))
    }
}
