//! The checked way from a transaction and a database handle to the engine.

use super::txn::TxnRef;
use crate::error::check;
use crate::{Database, DatabaseFlags, Error, Result, Stat, ffi};

/// The engine's handle of the unnamed database. The list of free pages comes before it.
pub(crate) const UNNAMED: ffi::MDB_dbi = 1;

/// A database in a live transaction, whose handle has been checked.
#[derive(Clone, Copy)]
pub(crate) struct DbRef<'txn> {
    pub(crate) txn: TxnRef<'txn>,
    pub(crate) dbi: ffi::MDB_dbi,
    pub(crate) flags: DatabaseFlags,
}

impl<'txn> DbRef<'txn> {
    #[inline]
    pub(crate) fn new(txn: TxnRef<'txn>, db: Database) -> Result<DbRef<'txn>> {
        let flags = match txn.notes.and_then(|notes| notes.verified.get()) {
            Some((verified, flags)) if verified == db => flags,
            _ => DbRef::verify(txn, db)?,
        };
        let dbi = db.dbi;
        Ok(DbRef { txn, dbi, flags })
    }

    #[inline]
    fn verify(txn: TxnRef<'_>, db: Database) -> Result<DatabaseFlags> {
        if db.env_id != txn.env.id {
            return Err(Error::BadDbi);
        }
        let mut flags = 0;
        // SAFETY: the transaction is live, and the engine checks the handle.
        check(unsafe { ffi::mdb_dbi_verify(txn.raw, db.dbi, db.serial, &mut flags) })?;
        let flags = DatabaseFlags::from_bits_truncate(flags);
        if let Some(notes) = txn.notes {
            notes.verified.set(Some((db, flags)));
            notes.integer_sizes.set(None);
        }
        Ok(flags)
    }

    /// The database that has this handle in the engine.
    pub(crate) fn of_raw(txn: TxnRef<'txn>, dbi: ffi::MDB_dbi) -> Result<DbRef<'txn>> {
        let flags = txn.flags_of(dbi)?;
        Ok(DbRef { txn, dbi, flags })
    }

    /// The engine's own database of free pages.
    pub(crate) fn free_pages(txn: TxnRef<'txn>) -> DbRef<'txn> {
        let flags = DatabaseFlags::empty();
        DbRef { txn, dbi: 0, flags }
    }

    #[inline]
    pub(crate) fn has_duplicates(&self) -> bool {
        self.flags.contains(DatabaseFlags::DUP_SORT)
    }

    #[inline]
    pub(crate) fn has_integers(&self) -> bool {
        self.flags
            .intersects(DatabaseFlags::INTEGER_KEY | DatabaseFlags::INTEGER_DUP)
    }

    pub(crate) fn stat(&self) -> Result<Stat> {
        let mut stat = Stat::ZERO;
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_stat(self.txn.raw, self.dbi, &mut stat.0) })?;
        Ok(stat)
    }
}
