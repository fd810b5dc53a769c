//! Cursors that only read.

use std::borrow::Cow;

use super::raw::RawCursor;
use super::traits::Cursor;
use crate::state::DbRef;
use crate::support::{Token, opaque_handle};
use crate::{Result, ffi};

/// A cursor for reading, in either kind of transaction.
pub struct RoCursor<'txn>(RawCursor<'txn>);

opaque_handle!(RoCursor<'_>);

impl<'txn> RoCursor<'txn> {
    pub(crate) fn open(db: DbRef<'txn>) -> Result<RoCursor<'txn>> {
        RawCursor::open(db).map(RoCursor)
    }

    /// Moves to the record with `rank` records before it, and returns that.
    ///
    /// Past the end it stays where it is and fails with [`NotFound`](crate::Error::NotFound). It is
    /// [`Incompatible`](crate::Error::Incompatible) unless the schema has
    /// [`Entries`](crate::rsos::Entries).
    pub fn seek_rank(&mut self, rank: u64) -> Result<(&'txn [u8], &'txn [u8])> {
        self.0.seek_rank(rank)
    }
}

impl<'txn> Cursor<'txn> for RoCursor<'txn> {
    fn cursor(&self) -> *mut ffi::MDB_cursor {
        self.0.raw
    }

    #[inline]
    fn raw_cursor(&self, _: Token) -> Result<Cow<'_, RawCursor<'txn>>> {
        Ok(Cow::Borrowed(&self.0))
    }
}
