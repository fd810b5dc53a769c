//! Cursors that only read.

use std::borrow::Cow;

use super::raw::RawCursor;
use super::traits::Cursor;
use crate::error::{check, found};
use crate::state::DbRef;
use crate::support::{Token, opaque_handle};
use crate::{Result, ffi, val};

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

    /// Moves to the next record that describes a named database, and tells whether there was one.
    /// The cursor must be one of the unnamed database.
    pub fn seek_next_db(&mut self) -> Result<bool> {
        let mut name = val::NONE;
        // SAFETY: the cursor is open.
        let moved = check(unsafe { ffi::mdb_cursor_next_db(self.0.raw, &mut name) });
        Ok(found(moved)?.is_some())
    }

    /// Forgets the position, as if the cursor were new. Under `UNTRUSTED` that frees its copies of
    /// pages. A cursor of a write transaction is refused, and stays as it is.
    pub fn rewind(&mut self) -> Result<()> {
        // SAFETY: the cursor and its transaction are live, and the records that it has returned
        // lie in the map.
        check(unsafe { ffi::mdb_cursor_renew(self.0.db.txn.raw, self.0.raw) })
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
