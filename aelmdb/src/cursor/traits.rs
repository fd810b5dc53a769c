//! What read and write cursors have in common.

use std::borrow::Cow;
use std::ffi::c_uint;

use super::iter::{Iter, IterDup, Start};
use super::raw::RawCursor;
use crate::error::found;
use crate::support::Token;
use crate::{Result, ffi};

/// A position in a database.
///
/// An iterator moves the cursor that made it, and keeps that open if it outlives it.
///
/// Another type can implement this by wrapping one of this crate's cursors and forwarding
/// [`cursor`](Self::cursor) to it. The other methods trust that pointer and `'txn`, and iterators
/// of such a type must not outlive it.
///
/// ```
/// # use aelmdb::{Cursor, DatabaseFlags, Environment, Transaction, WriteFlags};
/// # let dir = tempfile::tempdir()?;
/// # let env = Environment::new().open(dir.path())?;
/// let db = env.create_db(None, DatabaseFlags::DUP_SORT)?;
/// let mut txn = env.begin_rw_txn()?;
/// for (key, value) in [("fruit", "pear"), ("fruit", "fig"), ("nut", "pecan")] {
///     txn.put(db, &key, &value, WriteFlags::empty())?;
/// }
/// let mut cursor = txn.open_ro_cursor(db)?;
/// let fruit: Vec<_> = cursor.iter_dup_of("fruit").collect::<Result<_, _>>()?;
/// assert_eq!([fruit[0].1, fruit[1].1], [&b"fig"[..], b"pear"]);
/// assert_eq!(cursor.iter_start().count(), 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Cursor<'txn> {
    /// The handle of the C interface, valid while `self` lives.
    fn cursor(&self) -> *mut ffi::MDB_cursor;

    #[doc(hidden)]
    fn raw_cursor(&self, _: Token) -> Result<Cow<'_, RawCursor<'txn>>> {
        // SAFETY: an implementation returns the handle of a cursor that it keeps open.
        unsafe { RawCursor::of_raw(self.cursor()) }.map(Cow::Owned)
    }

    /// Applies a [cursor operation](crate::cursor_op) of the C interface, such as `MDB_SET_RANGE`.
    ///
    /// It returns the value found, and the key if the operation reports one.
    #[inline]
    fn get(
        &self,
        key: Option<&[u8]>,
        data: Option<&[u8]>,
        op: c_uint,
    ) -> Result<(Option<&'txn [u8]>, &'txn [u8])> {
        self.raw_cursor(Token)?
            .get((key.unwrap_or_default(), data), op)
    }

    /// Iterates from the record after the cursor, or from the first if it has no position yet.
    fn iter(&mut self) -> Iter<'txn> {
        Iter::new(start_here(self), ffi::MDB_NEXT)
    }

    /// Iterates from the first record.
    fn iter_start(&mut self) -> Iter<'txn> {
        Iter::new(start_here(self), ffi::MDB_FIRST)
    }

    /// Iterates from the first record at or after `key`.
    fn iter_from<K>(&mut self, key: K) -> Iter<'txn>
    where
        K: AsRef<[u8]>,
    {
        Iter::new(
            start_at(self, key.as_ref(), ffi::MDB_SET_RANGE),
            ffi::MDB_GET_CURRENT,
        )
    }

    /// As [`iter`](Self::iter), with one inner iterator for the values of each key.
    fn iter_dup(&mut self) -> IterDup<'txn> {
        IterDup::new(start_here(self), ffi::MDB_NEXT)
    }

    /// As [`iter_start`](Self::iter_start), with one inner iterator for the values of each key.
    fn iter_dup_start(&mut self) -> IterDup<'txn> {
        IterDup::new(start_here(self), ffi::MDB_FIRST)
    }

    /// As [`iter_from`](Self::iter_from), with one inner iterator for the values of each key.
    fn iter_dup_from<K>(&mut self, key: K) -> IterDup<'txn>
    where
        K: AsRef<[u8]>,
    {
        IterDup::new(
            start_at(self, key.as_ref(), ffi::MDB_SET_RANGE),
            ffi::MDB_GET_CURRENT,
        )
    }

    /// Iterates over the records of one key. If the key is missing, there are none.
    fn iter_dup_of<K>(&mut self, key: K) -> Iter<'txn>
    where
        K: AsRef<[u8]>,
    {
        Iter::of_current_key(start_at(self, key.as_ref(), ffi::MDB_SET))
    }
}

fn start_here<'txn>(cursor: &(impl Cursor<'txn> + ?Sized)) -> Start<'txn> {
    Ok(Some(cursor.raw_cursor(Token)?.into_owned()))
}

fn start_at<'txn>(cursor: &(impl Cursor<'txn> + ?Sized), key: &[u8], op: c_uint) -> Start<'txn> {
    match found(cursor.get(Some(key), None, op))? {
        Some(_) => start_here(cursor),
        None => Ok(None),
    }
}
