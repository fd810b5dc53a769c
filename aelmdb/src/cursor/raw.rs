//! The engine's cursor, shared between a cursor and its iterators.

use std::cmp::Ordering;
use std::ffi::c_uint;
use std::ptr;
use std::rc::{Rc, Weak};

use crate::bounds::Place;
use crate::error::check;
use crate::state::{Aligned, DbRef, TxnRef, WriteState};
use crate::val::Record;
use crate::{Error, Result, ffi, val};

/// Closes the engine's cursor when its last user goes.
///
/// It has no lifetime, so that an iterator which is merely still in scope does not keep its
/// transaction borrowed. It may therefore be dropped after the transaction has ended.
pub(super) struct Owner {
    pub(super) raw: *mut ffi::MDB_cursor,
    /// Set in a write transaction, whose end frees its cursors.
    write_txn: Option<Weak<*mut ffi::MDB_txn>>,
}

impl Owner {
    pub(super) fn open(db: DbRef<'_>) -> Result<Owner> {
        let mut raw = ptr::null_mut();
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_cursor_open(db.txn.raw, db.dbi, &mut raw) })?;
        let write_txn = db.txn.watch_if_writing();
        Ok(Owner { raw, write_txn })
    }

    /// Whether the cursor is open in this write transaction.
    pub(super) fn is_of(&self, txn: *mut ffi::MDB_txn) -> bool {
        let own = self.write_txn.as_ref().and_then(Weak::upgrade);
        own.is_some_and(|own| *own == txn)
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if self
            .write_txn
            .as_ref()
            .is_none_or(|txn| txn.strong_count() > 0)
        {
            // SAFETY: a cursor of a read transaction can be closed at any time, and one of a write
            // transaction until that ends.
            unsafe { ffi::mdb_cursor_close(self.raw) }
        }
    }
}

/// A cursor that can be used for `'txn`. Clones share one position.
#[derive(Clone)]
pub struct RawCursor<'txn> {
    pub(super) raw: *mut ffi::MDB_cursor,
    pub(crate) db: DbRef<'txn>,
    /// Set if the database can be written during `'txn`, so that results may need copying.
    pub(super) writer: Option<&'txn WriteState>,
    _owner: Option<Rc<Owner>>,
}

impl<'txn> RawCursor<'txn> {
    pub(crate) fn open(db: DbRef<'txn>) -> Result<RawCursor<'txn>> {
        let owner = Owner::open(db)?;
        Ok(RawCursor {
            raw: owner.raw,
            db,
            writer: None,
            _owner: Some(Rc::new(owner)),
        })
    }

    /// A cursor that another crate's type wraps and owns.
    ///
    /// # Safety
    /// `raw` is null, or open for as long as the result is used, in a transaction live for `'txn`.
    pub(super) unsafe fn of_raw(raw: *mut ffi::MDB_cursor) -> Result<RawCursor<'txn>> {
        if raw.is_null() {
            return Err(Error::INVALID_ARGUMENT);
        }
        // SAFETY: the caller's promise.
        let (txn, dbi) = unsafe {
            (
                TxnRef::of_raw(ffi::mdb_cursor_txn(raw))?,
                ffi::mdb_cursor_dbi(raw),
            )
        };
        Ok(RawCursor {
            raw,
            db: DbRef::of_raw(txn, dbi)?,
            writer: txn.write,
            _owner: None,
        })
    }

    /// Bytes that stay as they are for all of `'txn`: a copy, if a write could change them.
    ///
    /// # Safety
    /// The engine has just returned `item` through this cursor.
    #[inline]
    unsafe fn lend(&self, item: ffi::MDB_val) -> &'txn [u8] {
        // SAFETY: the caller's promise. Copies are discarded only after `'txn`.
        unsafe {
            match self.writer {
                Some(writer) if ffi::mdb_txn_may_change(self.db.txn.raw, &item) != 0 => {
                    val::bytes(writer.copy(val::bytes(item)))
                }
                _ => val::bytes(item),
            }
        }
    }

    /// Applies an operation that takes no input and returns both key and value.
    #[inline]
    pub(crate) fn step(&self, op: c_uint) -> Result<Record<'txn>> {
        // SAFETY: the engine has just returned both, and they are lent before any write.
        unsafe {
            let (key, value) = self.step_uncopied(op)?;
            Ok((self.lend(val::of(key)), self.lend(val::of(value))))
        }
    }

    /// As [`step`](Self::step).
    ///
    /// # Safety
    /// The result is not used after a write.
    #[inline]
    pub(super) unsafe fn step_uncopied(&self, op: c_uint) -> Result<Record<'txn>> {
        let (mut key, mut value) = (val::NONE, val::NONE);
        // SAFETY: the cursor is open, and on success such an operation sets both.
        unsafe {
            check(ffi::mdb_cursor_get(self.raw, &mut key, &mut value, op))?;
            Ok((val::bytes(key), val::bytes(value)))
        }
    }

    /// Applies any operation. The key is returned if the operation reports one.
    #[inline]
    pub(crate) fn get(
        &self,
        (key, value): Place<'_>,
        op: c_uint,
    ) -> Result<(Option<&'txn [u8]>, &'txn [u8])> {
        let mut room = Aligned::default();
        let given = match op {
            ffi::MDB_GET_BOTH | ffi::MDB_GET_BOTH_RANGE => self
                .db
                .admit((key, Some(value.unwrap_or_default())), &mut room)?,
            ffi::MDB_SET | ffi::MDB_SET_KEY | ffi::MDB_SET_RANGE => {
                self.db.admit((key, None), &mut room)?
            }
            _ => [val::NONE; 2],
        };
        let [mut key, mut value] = given;
        // SAFETY: the cursor is open and the input was admitted. Only what the engine wrote is
        // lent, never the caller's own input.
        unsafe {
            check(ffi::mdb_cursor_get(self.raw, &mut key, &mut value, op))?;
            if value.mv_data == given[1].mv_data {
                // MDB_GET_MULTIPLE leaves the value alone if the key has only one.
                let mut unwanted = val::NONE;
                check(ffi::mdb_cursor_get(
                    self.raw,
                    &mut unwanted,
                    &mut value,
                    ffi::MDB_GET_CURRENT,
                ))?;
            }
            let has_key = key.mv_data != given[0].mv_data
                || matches!(op, ffi::MDB_SET_KEY | ffi::MDB_SET_RANGE);
            Ok((has_key.then(|| self.lend(key)), self.lend(value)))
        }
    }

    pub(crate) fn seek_rank(&self, rank: u64) -> Result<Record<'txn>> {
        let (mut key, mut value) = (val::NONE, val::NONE);
        // SAFETY: the cursor is open, and success sets both.
        unsafe {
            check(ffi::mdb_agg_cursor_seek_rank(
                self.raw, rank, &mut key, &mut value,
            ))?;
            Ok((self.lend(key), self.lend(value)))
        }
    }

    /// Compares a key, and a value if there is one and the database has duplicates, with a record
    /// of the database.
    pub(crate) fn compare(&self, place: Place<'_>, (key, value): Record<'_>) -> Result<Ordering> {
        let DbRef { txn, dbi, .. } = self.db;
        let by_value = place.1.is_some() && self.db.has_duplicates();
        let mut rooms = <[Aligned; 2]>::default();
        let ours = self.db.admit(place, &mut rooms[0])?;
        let theirs = self.db.admit((key, Some(value)), &mut rooms[1])?;
        // SAFETY: all were admitted, and a database with duplicates has a comparator for them.
        let order = unsafe {
            match ffi::mdb_cmp(txn.raw, dbi, &ours[0], &theirs[0]) {
                0 if by_value => ffi::mdb_dcmp(txn.raw, dbi, &ours[1], &theirs[1]),
                order => order,
            }
        };
        Ok(order.cmp(&0))
    }
}
