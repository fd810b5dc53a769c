//! Write transactions.

use std::ffi::{c_int, c_uint};
use std::{ptr, slice};

use super::opening::open_db;
use super::traits::{Transaction, resolve};
use crate::state::{Aligned, DbRef, Ending, EnvState, Turn, TxnRef, WriteState};
use crate::support::{Token, opaque_handle};
use crate::{Database, DatabaseFlags, Error, Result, RwCursor, WriteFlags, ffi};

/// A write transaction. An environment has one at a time, and it stays on its thread.
///
/// After an error such as [`Error::MapFull`] that strikes in the middle of a write, every further
/// call is [`Error::BadTxn`] and nothing is committed.
pub struct RwTransaction<'env> {
    raw: *mut ffi::MDB_txn,
    env: &'env EnvState,
}

opaque_handle!(RwTransaction<'_>);

impl<'env> RwTransaction<'env> {
    pub(crate) fn begin(
        env: &'env EnvState,
        turn: Turn<'env>,
        flags: c_uint,
    ) -> Result<RwTransaction<'env>> {
        let raw = TxnRef::begin_write(env, turn, flags)?;
        Ok(RwTransaction { raw, env })
    }

    #[inline]
    pub(crate) fn state(&self) -> &WriteState {
        &self.env.write_state
    }

    #[inline]
    pub(crate) fn own_ref(&self) -> TxnRef<'_> {
        TxnRef::new(self.env, self.raw, true)
    }

    pub(crate) fn map_was_full(&self) -> bool {
        self.state().map_was_full()
    }

    /// Makes a call that changes a database and takes no key or value.
    pub(crate) fn change(
        &mut self,
        db: Database,
        call: impl FnOnce(*mut ffi::MDB_txn, ffi::MDB_dbi) -> c_int,
    ) -> Result<()> {
        let dbi = resolve(self, db)?.dbi;
        self.state().check(call(self.raw, dbi))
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
            open_db(
                self.own_ref(),
                name.map(str::as_bytes),
                flags.bits() | ffi::MDB_CREATE,
            )
        }
    }

    /// Opens a cursor that can write.
    pub fn open_rw_cursor<'txn>(&'txn mut self, db: Database) -> Result<RwCursor<'txn>> {
        // They were lent under an earlier borrow of `self` or of a parent, which has ended.
        self.state().discard_copies();
        RwCursor::open(resolve(self, db)?, self.state())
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
        let db = resolve(self, database)?;
        let mut room = Aligned::default();
        let [key, mut value] = db.admit(record, &mut room)?;
        self.store(&db, key, &mut value, flags.bits())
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
        let db = resolve(self, database)?;
        if db.has_duplicates() {
            return Err(Error::Incompatible);
        }
        let mut room = Aligned::default();
        let [key, mut value] = db.admit((key, None), &mut room)?;
        value.mv_size = len;
        self.store(&db, key, &mut value, flags.bits() | ffi::MDB_RESERVE)?;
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
        db: &DbRef<'_>,
        mut key: ffi::MDB_val,
        value: &mut ffi::MDB_val,
        flags: c_uint,
    ) -> Result<()> {
        // SAFETY: both callers have `&mut self`, so no slice of the database is in use.
        let code = unsafe { ffi::mdb_put(self.raw, db.dbi, &mut key, value, flags) };
        self.state().check(code)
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
        let db = resolve(self, database)?;
        let mut room = Aligned::default();
        let [mut key, mut value] = db.admit((key, data), &mut room)?;
        let value = if data.is_some() {
            &raw mut value
        } else {
            ptr::null_mut()
        };
        // SAFETY: both were admitted, and under `&mut self` no slice of the database is in use.
        let code = unsafe { ffi::mdb_del(self.raw, db.dbi, &mut key, value) };
        self.state().check(code)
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
        self.change(db, |txn, dbi| unsafe { ffi::mdb_drop(txn, dbi, 1) })
    }

    /// Begins a transaction whose commit becomes part of this one, and whose abort leaves this one
    /// as it was. Under `WRITE_MAP` it is [`Error::BadTxn`].
    pub fn begin_nested_txn<'txn>(&'txn mut self) -> Result<RwTransaction<'txn>> {
        let (raw, env) = (self.own_ref().begin_child()?, self.env);
        Ok(RwTransaction { raw, env })
    }
}

impl Transaction for RwTransaction<'_> {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.raw
    }

    #[inline]
    fn txn_ref(&self, _: Token) -> Result<TxnRef<'_>> {
        Ok(self.own_ref())
    }
}

impl Drop for RwTransaction<'_> {
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        let _ = unsafe { self.own_ref().end(Ending::Abort) };
    }
}
