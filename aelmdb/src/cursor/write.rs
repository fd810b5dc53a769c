//! Cursors that write.

use std::borrow::Cow;

use super::raw::RawCursor;
use super::traits::Cursor;
use crate::error::{check, found};
use crate::state::{Aligned, DbRef, WriteState};
use crate::support::{Token, opaque_handle};
use crate::{Result, WriteFlags, ffi, val};

/// A cursor that can also write.
///
/// The slices that [`Cursor`]'s methods return stay as they are through later writes. For that, the
/// transaction copies each one that lies on a page it has already changed, and keeps the copies
/// until it ends or opens another write cursor. A loop of [`advance`](Self::advance) with
/// [`replace_value`](Self::replace_value) or [`del`](Self::del) keeps no copies.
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
    /// Holds the key during `replace_value`, which may move the record.
    key: Vec<u8>,
}

opaque_handle!(RwCursor<'_>);

impl<'txn> RwCursor<'txn> {
    pub(crate) fn open(db: DbRef<'txn>, state: &'txn WriteState) -> Result<RwCursor<'txn>> {
        let mut cursor = RawCursor::open(db)?;
        cursor.writer = Some(state);
        Ok(RwCursor {
            cursor,
            state,
            key: Vec::new(),
        })
    }

    /// Stores a record and moves to it.
    #[inline]
    pub fn put<K, D>(&mut self, key: &K, data: &D, flags: WriteFlags) -> Result<()>
    where
        K: AsRef<[u8]>,
        D: AsRef<[u8]>,
    {
        let (key, value) = (key.as_ref(), data.as_ref());
        let RawCursor { raw, db, .. } = &self.cursor;
        let mut room = Aligned::default();
        let [mut key, mut value] = db.admit((key, Some(value)), &mut room)?;
        // SAFETY: the record was admitted, and no write can change a slice that was lent.
        let code = unsafe { ffi::mdb_cursor_put(*raw, &mut key, &mut value, flags.bits()) };
        self.state.check(code)
    }

    /// Deletes the record under the cursor, or with `NO_DUP_DATA` all records of its key.
    /// The next step forward lands on the record that followed.
    pub fn del(&mut self, flags: WriteFlags) -> Result<()> {
        let flags = flags & WriteFlags::NO_DUP_DATA;
        // SAFETY: the cursor is open, and no write can change a slice that was lent.
        let code = unsafe { ffi::mdb_cursor_del(self.cursor.raw, flags.bits()) };
        self.state.check(code)
    }

    /// Moves to the next record, or to the first if the cursor has no position yet, and lends it
    /// until the cursor's next use. At the end it returns `None`.
    pub fn advance(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        // SAFETY: the result borrows `self`, and only `self` can write during `'txn`.
        found(unsafe { self.cursor.step_uncopied(ffi::MDB_NEXT) })
    }

    /// Moves to the first record at or after `key`, and lends it like [`advance`](Self::advance).
    pub fn advance_to(&mut self, key: impl AsRef<[u8]>) -> Result<Option<(&[u8], &[u8])>> {
        let mut room = Aligned::default();
        let [mut key, mut value] = self.cursor.db.admit((key.as_ref(), None), &mut room)?;
        // SAFETY: the key was admitted, and success sets both. The rest is as in `advance`.
        unsafe {
            let code =
                ffi::mdb_cursor_get(self.cursor.raw, &mut key, &mut value, ffi::MDB_SET_RANGE);
            Ok(found(check(code))?.map(|()| (val::bytes(key), val::bytes(value))))
        }
    }

    /// Replaces the value of the record under the cursor. With `DUP_SORT`, the record and the
    /// cursor move to where the new value sorts.
    ///
    /// ```
    /// # use aelmdb::{Environment, Transaction, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// # let db = env.open_db(None)?;
    /// let mut txn = env.begin_rw_txn()?;
    /// txn.put(db, b"sign", b"stop", WriteFlags::empty())?;
    /// let mut cursor = txn.open_rw_cursor(db)?;
    /// while let Some((_, value)) = cursor.advance()? {
    ///     let louder = value.to_ascii_uppercase();
    ///     cursor.replace_value(louder)?;
    /// }
    /// assert_eq!(txn.get(db, b"sign")?, b"STOP");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn replace_value(&mut self, value: impl AsRef<[u8]>) -> Result<()> {
        let mut key = std::mem::take(&mut self.key);
        key.clear();
        // SAFETY: the key is copied before the write.
        key.extend_from_slice(unsafe { self.cursor.step_uncopied(ffi::MDB_GET_CURRENT) }?.0);
        let result = self.put(&key, &value, WriteFlags::CURRENT);
        self.key = key;
        result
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
