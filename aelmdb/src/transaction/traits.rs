//! What read and write transactions have in common.

use std::mem;

use super::opening::open_db;
use crate::error::check;
use crate::state::{Aligned, DbRef, Ending, TxnRef};
use crate::support::Token;
use crate::{Database, DatabaseFlags, Result, RoCursor, Stat, ffi, val};

/// Checks a database handle for use in a transaction.
#[inline]
pub(crate) fn resolve(txn: &impl Transaction, db: Database) -> Result<DbRef<'_>> {
    DbRef::new(txn.txn_ref(Token)?, db)
}

/// What read and write transactions have in common. Dropping a transaction aborts it.
///
/// Another type can implement this by owning one of this crate's transactions, or one that it began
/// on [`Environment::env`](crate::Environment::env), and returning that from [`txn`](Self::txn).
/// The other methods trust that pointer. A write transaction that was begun in C keeps its cursors
/// until it ends.
pub trait Transaction: Sized {
    /// The handle of the C interface, valid while `self` lives. Don't end the transaction with it.
    fn txn(&self) -> *mut ffi::MDB_txn;

    #[doc(hidden)]
    fn txn_ref(&self, _: Token) -> Result<TxnRef<'_>> {
        // SAFETY: an implementation returns a handle that is valid while `self` lives.
        unsafe { TxnRef::of_raw(self.txn()) }
    }

    /// Ends the transaction, and keeps its writes and the database handles that it opened.
    fn commit(self) -> Result<()> {
        let txn = self.txn_ref(Token)?;
        // SAFETY: `self` is forgotten, so nothing uses or ends the transaction again.
        let result = unsafe { txn.end(Ending::Commit) };
        mem::forget(self);
        result
    }

    /// Ends the transaction, and discards its writes and the database handles that it opened.
    fn abort(self) {}

    /// Opens a database that exists. Other transactions can use the handle once this one commits.
    ///
    /// # Safety
    /// From the start of this transaction to its end, no other transaction of this process may
    /// open a database. [`Environment::open_db`](crate::Environment::open_db) is the safe way.
    unsafe fn open_db(&self, name: Option<&str>) -> Result<Database> {
        // SAFETY: the caller's promise; without `MDB_CREATE` nothing is written.
        unsafe { open_db(self.txn_ref(Token)?, name.map(str::as_bytes), 0) }
    }

    /// The value of a key, the first one among duplicates, or
    /// [`Error::NotFound`](crate::Error::NotFound).
    #[inline]
    fn get<'txn, K>(&'txn self, database: Database, key: &K) -> Result<&'txn [u8]>
    where
        K: AsRef<[u8]>,
    {
        let key = key.as_ref();
        let db = resolve(self, database)?;
        let mut room = Aligned::default();
        let [mut key, mut value] = db.admit((key, None), &mut room)?;
        // SAFETY: the key was admitted. A write would need `&mut self`, so the value stays put.
        unsafe {
            check(ffi::mdb_get(db.txn.raw, db.dbi, &mut key, &mut value))?;
            Ok(val::bytes(value))
        }
    }

    /// Opens a cursor for reading.
    fn open_ro_cursor<'txn>(&'txn self, db: Database) -> Result<RoCursor<'txn>> {
        RoCursor::open(resolve(self, db)?)
    }

    /// The flags that a database was created with.
    fn db_flags(&self, db: Database) -> Result<DatabaseFlags> {
        let db = resolve(self, db)?;
        db.txn.flags_of(db.dbi)
    }

    /// The shape of a database's tree.
    fn stat(&self, db: Database) -> Result<Stat> {
        resolve(self, db)?.stat()
    }
}
