//! `aelmdb` under the name of `lmdb` 0.8, with that crate's iterators.
//!
//! Their items are plain tuples, which leaves no room for an error, so an error panics. An empty
//! database, or a start past the last key, is no error and yields nothing.

use std::ffi::c_uint;

pub use aelmdb::*;
use lmdb_sys::{MDB_FIRST, MDB_SET, MDB_cursor};

/// Defines the methods of [`Cursor`] on top of `$inner`, an `aelmdb::Cursor`.
macro_rules! cursor_methods {
    ($this:ident => $inner:expr) => {
        /// See [`aelmdb::Cursor::get`].
        fn get(
            &$this,
            key: Option<&[u8]>,
            data: Option<&[u8]>,
            op: c_uint,
        ) -> Result<(Option<&'txn [u8]>, &'txn [u8])> {
            aelmdb::Cursor::get(&$inner, key, data, op)
        }

        /// See [`aelmdb::Cursor::iter`].
        fn iter(&mut $this) -> Iter<'txn> {
            Iter(aelmdb::Cursor::iter(&mut $inner))
        }

        /// See [`aelmdb::Cursor::iter_start`]. The cursor moves at once.
        fn iter_start(&mut $this) -> Iter<'txn> {
            // The iterator meets any error again.
            let _ = aelmdb::Cursor::get(&$inner, None, None, MDB_FIRST);
            Iter(aelmdb::Cursor::iter_start(&mut $inner))
        }

        /// See [`aelmdb::Cursor::iter_from`].
        fn iter_from<K: AsRef<[u8]>>(&mut $this, key: K) -> Iter<'txn> {
            Iter(aelmdb::Cursor::iter_from(&mut $inner, key))
        }

        /// See [`aelmdb::Cursor::iter_dup`].
        fn iter_dup(&mut $this) -> IterDup<'txn> {
            IterDup(aelmdb::Cursor::iter_dup(&mut $inner))
        }

        /// See [`aelmdb::Cursor::iter_dup_start`]. The cursor moves at once.
        fn iter_dup_start(&mut $this) -> IterDup<'txn> {
            // The iterator meets any error again.
            let _ = aelmdb::Cursor::get(&$inner, None, None, MDB_FIRST);
            IterDup(aelmdb::Cursor::iter_dup_start(&mut $inner))
        }

        /// See [`aelmdb::Cursor::iter_dup_from`].
        fn iter_dup_from<K: AsRef<[u8]>>(&mut $this, key: &K) -> IterDup<'txn> {
            IterDup(aelmdb::Cursor::iter_dup_from(&mut $inner, key))
        }

        /// Iterates over the records of one key. A missing key is [`Error::NotFound`].
        fn iter_dup_of<K: AsRef<[u8]>>(&mut $this, key: &K) -> Result<Iter<'txn>> {
            aelmdb::Cursor::get(&$inner, Some(key.as_ref()), None, MDB_SET)?;
            Ok(Iter(aelmdb::Cursor::iter_dup_of(&mut $inner, key)))
        }
    };
}

/// A position in a database. See [`aelmdb::Cursor`].
pub trait Cursor<'txn> {
    /// The handle of the C interface, valid while `self` lives.
    fn cursor(&self) -> *mut MDB_cursor;

    cursor_methods!(self => Wrapped(self.cursor()));
}

/// The cursor inside another crate's implementation of [`Cursor`].
struct Wrapped(*mut MDB_cursor);

impl aelmdb::Cursor<'_> for Wrapped {
    fn cursor(&self) -> *mut MDB_cursor {
        self.0
    }
}

macro_rules! cursors {
    ($($cursor:ident)*) => {$(
        impl<'txn> Cursor<'txn> for $cursor<'txn> {
            fn cursor(&self) -> *mut MDB_cursor {
                aelmdb::Cursor::cursor(self)
            }

            cursor_methods!(self => *self);
        }
    )*};
}
cursors!(RoCursor RwCursor);

/// An iterator over records.
#[derive(Debug)]
pub struct Iter<'txn>(aelmdb::Iter<'txn>);

impl<'txn> Iterator for Iter<'txn> {
    type Item = (&'txn [u8], &'txn [u8]);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let record = self.0.next()?;
        Some(record.unwrap_or_else(|error| panic!("could not read the next record: {error}")))
    }
}

/// An iterator over keys, which yields an [`Iter`] over the records of each.
#[derive(Debug)]
pub struct IterDup<'txn>(aelmdb::IterDup<'txn>);

impl<'txn> Iterator for IterDup<'txn> {
    type Item = Iter<'txn>;

    fn next(&mut self) -> Option<Iter<'txn>> {
        self.0.next().map(Iter)
    }
}
