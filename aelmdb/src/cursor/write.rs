//! Cursors that write.

use std::borrow::Cow;

use super::{Cursor, RawCursor};
use crate::error::found;
use crate::integers::Aligned;
use crate::private::Token;
use crate::transaction::{Target, WriteState};
use crate::{Result, WriteFlags, ffi, opaque_handle};

/// A cursor that can also write.
///
/// The slices that [`Cursor`]'s methods return stay as they are through later writes. For that, the
/// transaction keeps a copy of each one that a write could change, until it ends or opens another
/// write cursor. [`advance`](Self::advance) copies nothing, and suits very long scans.
///
/// ```
/// # use aelmdb::{Cursor, Environment, Transaction, WriteFlags};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// # let db = env.open_db(None)?;
/// let mut txn = env.begin_rw_txn()?;
/// let mut cursor = txn.open_rw_cursor(db)?;
/// cursor.put(b"milk", b"sour", WriteFlags::empty())?;
/// cursor.put(b"rice", b"fine", WriteFlags::empty())?;
/// for record in cursor.iter_start() {
///     let (key, value) = record?;
///     if value == b"sour" {
///         cursor.del(WriteFlags::empty())?;
///         assert_eq!(key, b"milk");
///     }
/// }
/// assert_eq!(txn.stat(db)?.entries(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct RwCursor<'txn> {
    cursor: RawCursor<'txn>,
    state: &'txn WriteState,
}

opaque_handle!(RwCursor<'_>);

impl<'txn> RwCursor<'txn> {
    pub(crate) fn open(target: Target<'txn>, state: &'txn WriteState) -> Result<RwCursor<'txn>> {
        let mut cursor = RawCursor::open(target)?;
        cursor.writer = Some(state);
        Ok(RwCursor { cursor, state })
    }

    /// Stores a record and moves to it.
    #[inline]
    pub fn put<K, D>(&mut self, key: &K, data: &D, flags: WriteFlags) -> Result<()>
    where
        K: AsRef<[u8]>,
        D: AsRef<[u8]>,
    {
        let (key, value) = (key.as_ref(), data.as_ref());
        let size = value.len();
        let RawCursor { raw, target, .. } = &self.cursor;
        let mut room = Aligned::default();
        let [mut key, mut value] = target.admit((key, Some(value)), &mut room)?;
        // SAFETY: the record was admitted, and every slice still in use was preserved.
        let code = unsafe { ffi::mdb_cursor_put(*raw, &mut key, &mut value, flags.bits()) };
        self.state.wrote_value(target, size, code)
    }

    /// Deletes the record under the cursor, or with `NO_DUP_DATA` all records of its key.
    /// The next step forward lands on the record that followed.
    pub fn del(&mut self, flags: WriteFlags) -> Result<()> {
        let flags = flags & WriteFlags::NO_DUP_DATA;
        // SAFETY: the cursor is open, and every slice still in use was preserved.
        let code = unsafe { ffi::mdb_cursor_del(self.cursor.raw, flags.bits()) };
        self.state.wrote(self.cursor.target.dbi, code)
    }

    /// Moves to the next record, or to the first if the cursor has no position yet, and lends it
    /// until the cursor's next use. At the end it returns `None`.
    pub fn advance(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        // SAFETY: the result borrows `self`, and only `self` can write during `'txn`.
        found(unsafe { self.cursor.step_uncopied(ffi::MDB_NEXT) })
    }

    /// As [`RoCursor::seek_rank`](crate::RoCursor::seek_rank).
    pub fn seek_rank(&mut self, rank: u64) -> Result<(&'txn [u8], &'txn [u8])> {
        self.cursor.seek_rank(rank)
    }
}

impl<'txn> Cursor<'txn> for RwCursor<'txn> {
    fn cursor(&self) -> *mut ffi::MDB_cursor {
        self.cursor.raw
    }

    #[inline]
    fn raw_cursor(&self, _: Token) -> Result<Cow<'_, RawCursor<'txn>>> {
        Ok(Cow::Borrowed(&self.cursor))
    }
}
