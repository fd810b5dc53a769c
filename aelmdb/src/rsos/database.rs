//! Creating, opening, converting and writing databases that have aggregates.

use std::ops::Deref;

use super::{Components, Schema, StoredSchema, View};
use crate::error::found;
use crate::transaction::resolve;
use crate::{
    Database, DatabaseFlags, Environment, Error, Pivot, Result, RwTransaction, Transaction,
    WriteFlags, ffi,
};

/// A handle to a database that keeps the components `S`.
///
/// It dereferences to the plain [`Database`], so `txn.put(*db, ..)`, cursors and the rest work too.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct AggDatabase<S> {
    database: Database,
    schema: Schema<S>,
}

impl<S: Components> AggDatabase<S> {
    /// The plain handle.
    pub fn database(self) -> Database {
        self.database
    }

    /// The database as a transaction sees it, for queries. This is cheap and allocates nothing.
    ///
    /// If the database has been converted and in this snapshot lacks a component or sums another
    /// slice, it is [`Error::Incompatible`].
    #[inline]
    pub fn view<'txn>(self, txn: &'txn impl Transaction) -> Result<View<'txn, S>> {
        let db = resolve(txn, self.database)?;
        match StoredSchema::read(&db)? {
            Some(stored) if stored.provides(self.schema) => Ok(View::new(db)),
            _ => Err(Error::Incompatible),
        }
    }

    /// Adds a record, and returns `true`. If the key is there (with `DUP_SORT`: the key with this
    /// value), it changes nothing and returns `false`; [`RwTransaction::put`] overwrites.
    #[inline]
    pub fn insert(
        self,
        txn: &mut RwTransaction<'_>,
        key: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<bool> {
        let flags = if resolve(txn, self.database)?.has_duplicates() {
            WriteFlags::NO_DUP_DATA
        } else {
            WriteFlags::NO_OVERWRITE
        };
        match txn.put(self.database, &key, &value, flags) {
            Err(Error::KeyExist) => Ok(false),
            result => result.map(|()| true),
        }
    }

    /// Deletes all records of a key, or the one duplicate that a [`KeyValue`](crate::KeyValue)
    /// names. Returns whether there was any.
    pub fn delete(self, txn: &mut RwTransaction<'_>, record: impl Pivot) -> Result<bool> {
        let (key, value) = record.parts();
        Ok(found(txn.del(self.database, &key, value))?.is_some())
    }
}

impl<S> Deref for AggDatabase<S> {
    type Target = Database;

    fn deref(&self) -> &Database {
        &self.database
    }
}

impl Environment {
    /// As [`create_db`](Self::create_db), for a database with aggregates.
    ///
    /// One that exists must [provide](StoredSchema::provides) the schema, or the call is
    /// [`Error::Incompatible`]; [`ensure_agg_db`](Self::ensure_agg_db) converts it instead. The
    /// unnamed database takes a schema while it is empty, and then can't hold named ones.
    ///
    /// While a file has such a database, stock LMDB refuses to open it. Unlike `create_db`, the
    /// call [follows the file's growth](Self::following_growth).
    pub fn create_agg_db<S: Components>(
        &self,
        name: Option<&str>,
        flags: DatabaseFlags,
        schema: Schema<S>,
    ) -> Result<AggDatabase<S>> {
        let create = |txn: &mut RwTransaction<'_>| {
            // SAFETY: `opening_txn` keeps other safe callers out, and nothing borrows from `txn`.
            let (existed, db) = unsafe {
                (
                    found(txn.open_db(name))?.is_some(),
                    txn.create_db(name, flags)?,
                )
            };
            let is_blank = db.schema(txn)?.is_none() && txn.stat(db)?.entries() == 0;
            if is_blank && (!existed || name.is_none()) {
                db.convert(txn, schema)
            } else {
                db.with_schema(txn, schema)
            }
        };
        self.following_growth(|| self.opening_txn(create))
    }

    /// As [`open_db`](Self::open_db), for a database that [provides](StoredSchema::provides) the
    /// schema. Any other is [`Error::Incompatible`]. Unlike `open_db`, the call
    /// [follows the file's growth](Self::following_growth).
    pub fn open_agg_db<S: Components>(
        &self,
        name: Option<&str>,
        schema: Schema<S>,
    ) -> Result<AggDatabase<S>> {
        self.following_growth(|| {
            self.open_db(name)?
                .with_schema(&self.begin_ro_txn()?, schema)
        })
    }
}

impl Database {
    /// The database's schema in a transaction; `None` if it is plain.
    pub fn schema(self, txn: &impl Transaction) -> Result<Option<StoredSchema>> {
        StoredSchema::read(&resolve(txn, self)?)
    }

    /// A typed handle, if the database [provides](StoredSchema::provides) the schema; otherwise
    /// [`Error::Incompatible`].
    pub fn with_schema<S: Components>(
        self,
        txn: &impl Transaction,
        schema: Schema<S>,
    ) -> Result<AggDatabase<S>> {
        let db = AggDatabase {
            database: self,
            schema,
        };
        db.view(txn).map(|_| db)
    }

    /// Gives the database a schema, in place, and computes its aggregates from all its records.
    ///
    /// A record too short for the hash slice, or a long key that leaves no room for the aggregates,
    /// is [`Error::BadValSize`]. A schema that does not suit the flags, or an unnamed database that
    /// holds named ones, is [`Error::Incompatible`]. Neither changes anything.
    ///
    /// ```
    /// # use aelmdb::rsos::{Entries, Schema};
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// let plain = env.open_db(None)?;
    /// env.with_rw_txn(|txn| txn.put(plain, &"old", &"record", WriteFlags::empty()))?;
    ///
    /// let counted = env.with_rw_txn(|txn| plain.convert(txn, Schema::<Entries>::new()))?;
    /// assert_eq!(counted.view(&env.begin_ro_txn()?)?.rank("young")?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn convert<S: Components>(
        self,
        txn: &mut RwTransaction<'_>,
        schema: Schema<S>,
    ) -> Result<AggDatabase<S>> {
        let (flags, offset) = schema.to_raw();
        // SAFETY: `change` passes a live transaction and a validated handle.
        txn.change(self, |txn, dbi| unsafe {
            ffi::mdb_agg_convert(txn, dbi, flags, offset)
        })?;
        Ok(AggDatabase {
            database: self,
            schema,
        })
    }

    /// Gives the database the [`schema`](Self::schema) of another, unless it has it already.
    /// `None` makes it plain. It fails as [`convert`](Self::convert) does.
    pub fn set_schema(
        self,
        txn: &mut RwTransaction<'_>,
        schema: Option<StoredSchema>,
    ) -> Result<()> {
        if self.schema(txn)? == schema {
            return Ok(());
        }
        let (flags, offset) = schema.map_or((0, 0), StoredSchema::to_raw);
        // SAFETY: `change` passes a live transaction and a validated handle.
        txn.change(self, |txn, dbi| unsafe {
            ffi::mdb_agg_convert(txn, dbi, flags, offset)
        })
    }

    /// Removes the database's aggregates. Once no database of a file has any, stock LMDB can open
    /// the file again.
    pub fn convert_to_plain(self, txn: &mut RwTransaction<'_>) -> Result<()> {
        // SAFETY: `change` passes a live transaction and a validated handle.
        txn.change(self, |txn, dbi| unsafe {
            ffi::mdb_agg_convert(txn, dbi, 0, 0)
        })
    }
}
