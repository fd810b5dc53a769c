//! Write transactions.

use std::ffi::{c_int, c_uint};
use std::{ptr, slice};

use super::{Ending, Scope, Target, Transaction, WriteState};
use crate::environment::{Shared, Turn};
use crate::error::check;
use crate::integers::Aligned;
use crate::private::Token;
use crate::{Database, DatabaseFlags, Error, Result, RwCursor, WriteFlags, ffi, opaque_handle};

/// A write transaction. An environment has one at a time, and it stays on its thread.
///
/// After an error such as [`Error::MapFull`] that strikes in the middle of a write, every further
/// call is [`Error::BadTxn`] and nothing is committed.
pub struct RwTransaction<'env> {
    env: &'env Shared,
    state: *const WriteState,
}

opaque_handle!(RwTransaction<'_>);

impl<'env> RwTransaction<'env> {
    pub(crate) fn begin(env: &'env Shared, turn: Turn<'env>) -> Result<RwTransaction<'env>> {
        let state = WriteState::new(env.begin(0)?, None);
        turn.pass_to(state);
        Ok(RwTransaction { env, state })
    }

    #[inline]
    fn state(&self) -> &WriteState {
        // SAFETY: it lives until the transaction ends. That consumes `self`, or a parent that
        // `self` borrows.
        unsafe { &*self.state }
    }

    #[inline]
    pub(crate) fn own_scope(&self) -> Scope<'_> {
        Scope {
            raw: self.state().raw,
            env: self.env,
            sizes: Some(&self.state().sizes),
            write: Some(self.state()),
        }
    }

    pub(crate) fn has_filled_map(&self) -> bool {
        self.state().has_filled_map()
    }

    /// Makes a call that changes a database and takes no key or value.
    pub(crate) fn change(
        &mut self,
        db: Database,
        call: impl FnOnce(*mut ffi::MDB_txn, ffi::MDB_dbi) -> c_int,
    ) -> Result<()> {
        let dbi = self.own_scope().target(db)?.dbi;
        self.state().wrote(dbi, call(self.state().raw, dbi))
    }

    /// Opens a database, and creates it with `flags` if it does not exist. Other transactions can
    /// use the handle once this one commits.
    ///
    /// # Safety
    /// That of [`Transaction::open_db`]. Also, the call writes to the unnamed database, so slices
    /// that this transaction has read from that one must not be used afterwards.
    /// [`Environment::create_db`](crate::Environment::create_db) is the safe way.
    pub unsafe fn create_db(&self, name: Option<&str>, flags: DatabaseFlags) -> Result<Database> {
        // SAFETY: the caller's promise.
        unsafe {
            self.own_scope()
                .open_db(name.map(str::as_bytes), flags.bits() | ffi::MDB_CREATE)
        }
    }

    /// Opens a cursor that can write.
    pub fn open_rw_cursor<'txn>(&'txn mut self, db: Database) -> Result<RwCursor<'txn>> {
        // SAFETY: the copies were lent under an earlier borrow of `self`, which has ended.
        unsafe { self.state().discard_copies() };
        RwCursor::open(self.own_scope().target(db)?, self.state())
    }

    /// Stores a record. It replaces the key's value, or with `DUP_SORT` adds to its values.
    #[inline]
    pub fn put<K, D>(
        &mut self,
        database: Database,
        key: &K,
        data: &D,
        flags: WriteFlags,
    ) -> Result<()>
    where
        K: AsRef<[u8]>,
        D: AsRef<[u8]>,
    {
        let record = (key.as_ref(), Some(data.as_ref()));
        let target = self.own_scope().target(database)?;
        let mut room = Aligned::default();
        let [key, mut value] = target.admit(record, &mut room)?;
        self.store(&target, key, &mut value, flags.bits())
    }

    /// Stores a value of `len` zero bytes and lends it, to be filled in without a copy.
    ///
    /// It is [`Error::Incompatible`] with `DUP_SORT`, or where values are summed.
    pub fn reserve<'txn, K>(
        &'txn mut self,
        database: Database,
        key: &K,
        len: usize,
        flags: WriteFlags,
    ) -> Result<&'txn mut [u8]>
    where
        K: AsRef<[u8]>,
    {
        let key = key.as_ref();
        let target = self.own_scope().target(database)?;
        if target.has_duplicates() {
            return Err(Error::Incompatible);
        }
        let mut room = Aligned::default();
        let [key, mut value] = target.admit((key, None), &mut room)?;
        value.mv_size = len;
        self.store(&target, key, &mut value, flags.bits() | ffi::MDB_RESERVE)?;
        let start = value.mv_data.cast::<u8>();
        // SAFETY: the engine set `len` bytes aside until the next write, which needs `&mut self`.
        unsafe {
            start.write_bytes(0, len);
            Ok(slice::from_raw_parts_mut(start, len))
        }
    }

    /// Calls `mdb_put` with a record that `target` admitted.
    #[inline]
    fn store(
        &self,
        target: &Target<'_>,
        mut key: ffi::MDB_val,
        value: &mut ffi::MDB_val,
        flags: c_uint,
    ) -> Result<()> {
        let size = value.mv_size;
        // SAFETY: both callers have `&mut self`, so no slice of the database is in use.
        let code = unsafe { ffi::mdb_put(self.state().raw, target.dbi, &mut key, value, flags) };
        self.state().wrote_value(target, size, code)
    }

    /// Deletes a key, or fails with [`Error::NotFound`].
    ///
    /// With `DUP_SORT`, `Some(value)` deletes only that value and `None` all of them. Other
    /// databases ignore `data`.
    pub fn del<K>(&mut self, database: Database, key: &K, data: Option<&[u8]>) -> Result<()>
    where
        K: AsRef<[u8]>,
    {
        let key = key.as_ref();
        let target = self.own_scope().target(database)?;
        let mut room = Aligned::default();
        let [mut key, mut value] = target.admit((key, data), &mut room)?;
        let value = if data.is_some() {
            &raw mut value
        } else {
            ptr::null_mut()
        };
        // SAFETY: both were admitted, and under `&mut self` no slice of the database is in use.
        let code = unsafe { ffi::mdb_del(self.state().raw, target.dbi, &mut key, value) };
        self.state().wrote(target.dbi, code)
    }

    /// Deletes every record of a database.
    pub fn clear_db(&mut self, db: Database) -> Result<()> {
        // SAFETY: `change` passes a live transaction and a validated handle.
        self.change(db, |txn, dbi| unsafe { ffi::mdb_drop(txn, dbi, 0) })
    }

    /// Deletes a database and closes its handle, which stays closed if the transaction aborts.
    /// The unnamed database is only emptied.
    ///
    /// # Safety
    /// No other transaction of this process may be using the database or opening one, and every
    /// cursor and iterator on it must have been dropped.
    pub unsafe fn drop_db(&mut self, db: Database) -> Result<()> {
        // SAFETY: as in `clear_db`, and the caller's promise lets the handle be closed.
        self.change(db, |txn, dbi| unsafe { ffi::mdb_drop(txn, dbi, 1) })?;
        self.env.handles.retire(db);
        self.state().sizes.forget();
        Ok(())
    }

    /// Begins a transaction whose commit becomes part of this one, and whose abort leaves this one
    /// as it was. Under `WRITE_MAP` it is [`Error::BadTxn`].
    pub fn begin_nested_txn<'txn>(&'txn mut self) -> Result<RwTransaction<'txn>> {
        let mut raw = ptr::null_mut();
        // SAFETY: the parent is live, and stays borrowed for as long as the child.
        check(unsafe { ffi::mdb_txn_begin(self.env.raw, self.state().raw, 0, &mut raw) })?;
        Ok(RwTransaction {
            env: self.env,
            state: WriteState::new(raw, Some(self.state())),
        })
    }
}

impl Transaction for RwTransaction<'_> {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.state().raw
    }

    #[inline]
    fn scope(&self, _: Token) -> Result<Scope<'_>> {
        Ok(self.own_scope())
    }
}

impl Drop for RwTransaction<'_> {
    fn drop(&mut self) {
        let _kept_until_the_end = self.state().share();
        // SAFETY: this is the last use. An abort can't fail.
        let _ = unsafe { self.own_scope().end(Ending::Abort) };
    }
}
