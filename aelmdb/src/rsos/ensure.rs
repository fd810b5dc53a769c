//! Making sure that a database has a schema.

use super::{AggDatabase, Components, Schema};
use crate::environment::Opener;
use crate::{Database, DatabaseFlags, Environment, Error, Result, RwTransaction, ffi};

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
            if db.with_schema(txn, schema) == Err(Error::Incompatible) {
                add_components(txn, db, schema)?;
            }
            db.with_schema(txn, schema)
        })
    }
}

fn add_components<S: Components>(
    txn: &mut RwTransaction<'_>,
    db: Database,
    schema: Schema<S>,
) -> Result<()> {
    let (mut flags, mut offset) = schema.to_raw();
    if let Some(stored) = db.schema(txn)? {
        let (stored_flags, stored_offset) = stored.to_raw();
        if flags & ffi::MDB_AGG_HASHSUM == 0 {
            (flags, offset) = (flags | stored_flags, stored_offset);
        } else {
            flags |= stored_flags & (ffi::MDB_AGG_ENTRIES | ffi::MDB_AGG_KEYS);
        }
    }
    // SAFETY: `change` passes a live transaction and a checked handle.
    txn.change(db, |txn, dbi| unsafe {
        ffi::mdb_agg_convert(txn, dbi, flags, offset)
    })
}
