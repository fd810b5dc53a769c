//! Cursors and their iterators.

mod iter;
mod range;
mod raw;
mod write;

use std::borrow::Cow;
use std::ffi::c_uint;

pub use iter::{Iter, IterDup};
pub use range::RangeIter;
pub(crate) use raw::RawCursor;
pub use write::RwCursor;

use crate::error::found;
use crate::private::Token;
use crate::transaction::Target;
use crate::{Result, ffi, opaque_handle};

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

    /// Applies a cursor operation of the C interface, such as `aelmdb_sys::MDB_SET_RANGE`.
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
        Iter::new(share(self), ffi::MDB_NEXT)
    }

    /// Iterates from the first record.
    fn iter_start(&mut self) -> Iter<'txn> {
        Iter::new(share(self), ffi::MDB_FIRST)
    }

    /// Iterates from the first record at or after `key`.
    fn iter_from<K>(&mut self, key: K) -> Iter<'txn>
    where
        K: AsRef<[u8]>,
    {
        Iter::new(
            share_at(self, key.as_ref(), ffi::MDB_SET_RANGE),
            ffi::MDB_GET_CURRENT,
        )
    }

    /// As [`iter`](Self::iter), with one inner iterator for the values of each key.
    fn iter_dup(&mut self) -> IterDup<'txn> {
        IterDup::new(share(self), ffi::MDB_NEXT)
    }

    /// As [`iter_start`](Self::iter_start), with one inner iterator for the values of each key.
    fn iter_dup_start(&mut self) -> IterDup<'txn> {
        IterDup::new(share(self), ffi::MDB_FIRST)
    }

    /// As [`iter_from`](Self::iter_from), with one inner iterator for the values of each key.
    fn iter_dup_from<K>(&mut self, key: K) -> IterDup<'txn>
    where
        K: AsRef<[u8]>,
    {
        IterDup::new(
            share_at(self, key.as_ref(), ffi::MDB_SET_RANGE),
            ffi::MDB_GET_CURRENT,
        )
    }

    /// Iterates over the records of one key. If the key is missing, there are none.
    fn iter_dup_of<K>(&mut self, key: K) -> Iter<'txn>
    where
        K: AsRef<[u8]>,
    {
        Iter::of_current_key(share_at(self, key.as_ref(), ffi::MDB_SET))
    }
}

/// A share of a cursor for an iterator; `None` if there is nothing to iterate over.
type Share<'txn> = Result<Option<RawCursor<'txn>>>;

fn share<'txn>(cursor: &(impl Cursor<'txn> + ?Sized)) -> Share<'txn> {
    Ok(Some(cursor.raw_cursor(Token)?.into_owned()))
}

fn share_at<'txn>(cursor: &(impl Cursor<'txn> + ?Sized), key: &[u8], op: c_uint) -> Share<'txn> {
    match found(cursor.get(Some(key), None, op))? {
        Some(_) => share(cursor),
        None => Ok(None),
    }
}

/// A cursor for reading, in either kind of transaction.
pub struct RoCursor<'txn>(RawCursor<'txn>);

opaque_handle!(RoCursor<'_>);

impl<'txn> RoCursor<'txn> {
    pub(crate) fn open(target: Target<'txn>) -> Result<RoCursor<'txn>> {
        RawCursor::open(target).map(RoCursor)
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
