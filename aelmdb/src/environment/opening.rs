//! Opening and creating databases.

use super::env::Environment;
use crate::error::{check, found};
use crate::support::{Token, lock};
use crate::transaction::open_db;
use crate::{
    Cursor, Database, DatabaseFlags, Error, Result, RoTransaction, RwTransaction, Transaction, ffi,
    val,
};

impl Environment {
    /// Opens a database that exists; `None` is the unnamed one.
    ///
    /// Transactions that began earlier can't use a newly opened handle. The call uses a read
    /// transaction, so without `NO_TLS` it is [`Error::BadRslot`] in a thread that has one.
    pub fn open_db(&self, name: Option<&str>) -> Result<Database> {
        let _opening = lock(&self.state().db_opening);
        let txn = self.begin_ro_txn()?;
        // SAFETY: the lock keeps other safe callers out until the transaction has ended.
        let db = unsafe { txn.open_db(name) }?;
        txn.commit()?;
        Ok(db)
    }

    /// Opens every named database, and returns each with its name, which need not be UTF-8. They
    /// come in the order of the unnamed database's keys, and each keeps its slot.
    ///
    /// If there are more than [`set_max_dbs`](crate::EnvironmentBuilder::set_max_dbs) allows, it is
    /// [`Error::DbsFull`] and none is opened. One that is [`Error::Incompatible`] with this crate is
    /// left out. The call reads all of the unnamed database, in a transaction as for
    /// [`open_db`](Self::open_db), and [follows the file's growth](Self::following_growth).
    pub fn open_named_dbs(&self) -> Result<Vec<(Vec<u8>, Database)>> {
        self.following_growth(|| {
            let _opening = lock(&self.state().db_opening);
            let txn = self.begin_ro_txn()?;
            // SAFETY: the lock keeps other safe callers out until the transaction has ended.
            let databases = unsafe { open_named(&txn, Unusable::LeaveOut) }?;
            txn.commit()?;
            Ok(databases)
        })
    }

    /// As [`open_named_dbs`](Self::open_named_dbs), with the unnamed database first, as `None`,
    /// unless all that it does is list the others.
    pub fn open_all_dbs(&self) -> Result<Vec<(Option<Vec<u8>>, Database)>> {
        let named = self.open_named_dbs()?.into_iter();
        let mut all = Vec::from_iter(named.map(|(name, db)| (Some(name), db)));
        if all.is_empty() || self.stat()?.entries() > all.len() {
            all.insert(0, (None, self.following_growth(|| self.open_db(None))?));
        }
        Ok(all)
    }

    /// Opens a database, and creates it with `flags` if it does not exist.
    ///
    /// Named databases need [`set_max_dbs`](crate::EnvironmentBuilder::set_max_dbs). The unnamed
    /// one takes new flags only while it is empty; later they are [`Error::Incompatible`]. The call
    /// waits for the write transaction, if there is one.
    pub fn create_db(&self, name: Option<&str>, flags: DatabaseFlags) -> Result<Database> {
        // SAFETY: `opening_txn` keeps other safe callers out, and nothing borrows from `txn`.
        self.opening_txn(|txn| unsafe { txn.create_db(name, flags) })
    }

    /// Runs and commits a write transaction during which no other safe call opens a database.
    pub(crate) fn opening_txn<T>(
        &self,
        open: impl FnOnce(&mut RwTransaction<'_>) -> Result<T>,
    ) -> Result<T> {
        // In this order, because the current writer may be about to call `open_db`.
        let turn = self.turn_to_write()?;
        let _opening = lock(&self.state().db_opening);
        let mut txn = RwTransaction::begin(self.state(), turn, 0)?;
        let opened = open(&mut txn)?;
        txn.commit()?;
        Ok(opened)
    }
}

/// What becomes of a named database that this crate can't open.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unusable {
    LeaveOut,
    Refuse,
}

/// # Safety
/// That of [`Transaction::open_db`].
pub(super) unsafe fn open_named(
    txn: &RoTransaction<'_>,
    unusable: Unusable,
) -> Result<Vec<(Vec<u8>, Database)>> {
    // SAFETY: the caller's promise.
    let open = |name| unsafe { open_db(txn.txn_ref(Token)?, name, 0) };
    let cursor = txn.open_ro_cursor(open(None)?)?;
    let (mut databases, mut name) = (Vec::new(), val::NONE);
    // SAFETY: the cursor is open.
    while found(check(unsafe {
        ffi::mdb_cursor_next_db(cursor.cursor(), &mut name)
    }))?
    .is_some()
    {
        // SAFETY: the engine has just returned it, in a read transaction.
        let name = unsafe { val::bytes(name) };
        match open(Some(name)) {
            Ok(db) => databases.push((name.to_vec(), db)),
            Err(Error::Incompatible | Error::Invalid) if unusable == Unusable::LeaveOut => {}
            Err(error) => return Err(error),
        }
    }
    Ok(databases)
}
