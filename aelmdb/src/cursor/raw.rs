//! The engine's cursor, shared between a cursor and its iterators.

use std::cmp::Ordering;
use std::ffi::c_uint;
use std::ptr;
use std::rc::Rc;

use crate::bounds::Place;
use crate::error::check;
use crate::integers::Aligned;
use crate::transaction::{Scope, Target, WriteState};
use crate::{Error, Record, Result, ffi, val};

/// Closes the engine's cursor when its last user goes.
///
/// It has no lifetime, so that an iterator which is merely still in scope does not keep its
/// transaction borrowed. It may therefore be dropped after the transaction has ended.
struct Owner {
    raw: *mut ffi::MDB_cursor,
    write: Option<Rc<WriteState>>,
}

impl Drop for Owner {
    fn drop(&mut self) {
        if self
            .write
            .as_ref()
            .is_none_or(|write| write.cursor_dropped())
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
    pub(super) target: Target<'txn>,
    /// Set if the database can be written during `'txn`, so that results must be preserved.
    pub(super) writer: Option<&'txn WriteState>,
    _owner: Option<Rc<Owner>>,
}

impl<'txn> RawCursor<'txn> {
    pub(crate) fn open(target: Target<'txn>) -> Result<RawCursor<'txn>> {
        let mut raw = ptr::null_mut();
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_cursor_open(target.scope.raw, target.dbi, &mut raw) })?;
        let write = target.scope.write.and_then(WriteState::cursor_opened);
        Ok(RawCursor {
            raw,
            target,
            writer: None,
            _owner: Some(Rc::new(Owner { raw, write })),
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
        let (scope, dbi) = unsafe {
            (
                Scope::of_raw(ffi::mdb_cursor_txn(raw))?,
                ffi::mdb_cursor_dbi(raw),
            )
        };
        let flags = scope.stored_flags(dbi)?;
        Ok(RawCursor {
            raw,
            target: Target { scope, dbi, flags },
            writer: scope.write,
            _owner: None,
        })
    }

    /// Makes bytes that the engine has just returned good for all of `'txn`.
    #[inline]
    fn preserve(&self, bytes: &'txn [u8]) -> &'txn [u8] {
        match self.writer {
            None => bytes,
            Some(writer) => writer.preserve(&self.target, bytes),
        }
    }

    /// # Safety
    /// The engine has just returned `val` through this cursor.
    #[inline]
    unsafe fn lend(&self, val: ffi::MDB_val) -> &'txn [u8] {
        // SAFETY: it is valid until the next write, and is preserved before that.
        self.preserve(unsafe { val::bytes(val) })
    }

    /// Applies an operation that takes no input and returns both key and value.
    #[inline]
    pub(crate) fn step(&self, op: c_uint) -> Result<Record<'txn>> {
        // SAFETY: both are preserved before any write.
        let (key, value) = unsafe { self.step_uncopied(op) }?;
        Ok((self.preserve(key), self.preserve(value)))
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
    pub(super) fn get(
        &self,
        (key, value): Place<'_>,
        op: c_uint,
    ) -> Result<(Option<&'txn [u8]>, &'txn [u8])> {
        let mut room = Aligned::default();
        let given = match op {
            ffi::MDB_GET_BOTH | ffi::MDB_GET_BOTH_RANGE => self
                .target
                .admit((key, Some(value.unwrap_or_default())), &mut room)?,
            ffi::MDB_SET | ffi::MDB_SET_KEY | ffi::MDB_SET_RANGE => {
                self.target.admit((key, None), &mut room)?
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
    pub(super) fn compare(&self, place: Place<'_>, (key, value): Record<'_>) -> Result<Ordering> {
        let Target { scope, dbi, .. } = self.target;
        let by_value = place.1.is_some() && self.target.has_duplicates();
        let mut rooms = <[Aligned; 2]>::default();
        let ours = self.target.admit(place, &mut rooms[0])?;
        let theirs = self.target.admit((key, Some(value)), &mut rooms[1])?;
        // SAFETY: all were admitted, and a database with duplicates has a comparator for them.
        let order = unsafe {
            match ffi::mdb_cmp(scope.raw, dbi, &ours[0], &theirs[0]) {
                0 if by_value => ffi::mdb_dcmp(scope.raw, dbi, &ours[1], &theirs[1]),
                order => order,
            }
        };
        Ok(order.cmp(&0))
    }
}
