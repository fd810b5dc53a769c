//! Making sure that a database has a schema.

use std::ffi::{c_int, c_uint};

use super::{AggDatabase, Components, Schema};
use crate::environment::Opener;
use crate::error::check;
use crate::{
    Database, DatabaseFlags, Environment, Error, ForeignTransaction, Result, Transaction, ffi,
};

impl Environment {
    /// Opens a database that has the schema, after creating or [converting](Database::convert) it
    /// if need be. Call it each time your program starts: once the database
    /// [provides](super::StoredSchema::provides) the schema, it only reads.
    ///
    /// A conversion keeps the components that the database has, though a new hash sum replaces the
    /// old one. The map grows as in [`with_rw_txn`](Self::with_rw_txn). `flags` are those of
    /// [`create_db`](Self::create_db).
    ///
    /// ```
    /// # use aelmdb::rsos::{Entries, Schema};
    /// # use aelmdb::{DatabaseFlags, Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// let plain = env.open_db(None)?;
    /// env.with_rw_txn(|txn| txn.put(plain, &"old", &"record", WriteFlags::empty()))?;
    ///
    /// let counted = env.ensure_agg_db(None, DatabaseFlags::empty(), Schema::<Entries>::new())?;
    /// assert_eq!(counted.view(&env.begin_ro_txn()?)?.rank("young")?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn ensure_agg_db<S: Components>(
        &self,
        name: Option<&str>,
        flags: DatabaseFlags,
        schema: Schema<S>,
    ) -> Result<AggDatabase<S>> {
        match self.open_agg_db(name, schema) {
            // The last means that this thread is reading already. It can still look as a writer.
            Err(Error::NotFound | Error::Incompatible | Error::BadRslot) => {}
            result => return result,
        }
        self.write_growing(Opener::Yes, |txn| {
            // SAFETY: other safe openers are kept out, and nothing borrows from `txn`.
            let db = unsafe { txn.create_db(name, flags) }?;
            // Another thread or process may have converted it meanwhile.
            if let Some((flags, offset)) = conversion(txn, db, schema)? {
                // SAFETY: `change` passes a live transaction and a checked handle.
                txn.change(db, |txn, dbi| unsafe {
                    ffi::mdb_agg_convert(txn, dbi, flags, offset)
                })?;
            }
            db.with_schema(txn, schema)
        })
    }
}

impl ForeignTransaction {
    /// Converts a database as [`Environment::ensure_agg_db`] does, unless it provides the schema.
    ///
    /// # Safety
    /// The call writes, so nothing that was read in this transaction may be used afterwards.
    pub unsafe fn ensure_schema<S: Components>(
        &self,
        db: Database,
        schema: Schema<S>,
    ) -> Result<AggDatabase<S>> {
        if let Some((flags, offset)) = conversion(self, db, schema)? {
            // SAFETY: the transaction is live, the handle was just checked, and the caller lets it write.
            check(unsafe { ffi::mdb_agg_convert(self.txn(), db.dbi, flags, offset) })?;
        }
        db.with_schema(self, schema)
    }
}

/// The flags and offset that add a schema to a database's own; `None` if it provides that already.
fn conversion<S: Components>(
    txn: &impl Transaction,
    db: Database,
    schema: Schema<S>,
) -> Result<Option<(c_uint, c_int)>> {
    let (flags, offset) = schema.to_raw();
    Ok(match db.schema(txn)? {
        None => Some((flags, offset)),
        Some(stored) if stored.provides(schema) => None,
        Some(stored) => {
            let (stored_flags, stored_offset) = stored.to_raw();
            let counts = stored_flags & (ffi::MDB_AGG_ENTRIES | ffi::MDB_AGG_KEYS);
            Some(match flags & ffi::MDB_AGG_HASHSUM {
                0 => (flags | stored_flags, stored_offset),
                _ => (flags | counts, offset),
            })
        }
    })
}
