//! Databases whose keys are records.

use aelmdb::rsos::{AggDatabase, Entries, HashSlice, HashSum, Schema};
use aelmdb::{DatabaseFlags, Environment, Transaction};

use crate::record::Key;
use crate::{Error, Result};

/// A database with the [`SCHEMA`], each of whose keys is a record's
/// [key](crate::Record::key). The values are yours.
pub type RecordDatabase = AggDatabase<(Entries, HashSum)>;

/// Counts the records and adds up the ids in their keys. Pass it to
/// [`Database::convert`](aelmdb::Database::convert) to adopt a plain database with such keys.
pub const SCHEMA: Schema<(Entries, HashSum)> =
    Schema::new().hashing(HashSlice::Key(Key::ID_OFFSET as i16));

/// Opens a database of records, creating it if need be.
///
/// # Errors
/// [`Error::Schema`] if it exists as another kind of database, or [`Error::Database`].
pub fn create_database(env: &Environment, name: Option<&str>) -> Result<RecordDatabase> {
    checked(env, env.create_agg_db(name, DatabaseFlags::empty(), SCHEMA))
}

/// Opens a database of records that exists.
///
/// # Errors
/// [`Error::Schema`] if it is another kind of database, or [`Error::Database`].
pub fn open_database(env: &Environment, name: Option<&str>) -> Result<RecordDatabase> {
    checked(env, env.open_agg_db(name, SCHEMA))
}

fn checked(env: &Environment, opened: aelmdb::Result<RecordDatabase>) -> Result<RecordDatabase> {
    match opened {
        Ok(db) => env.with_ro_txn(|txn| check(txn, db).map(|()| db)),
        Err(aelmdb::Error::Incompatible) => Err(Error::Schema),
        Err(error) => Err(error.into()),
    }
}

/// The handle's type tells neither which bytes are summed nor how keys are ordered.
pub(crate) fn check(txn: &impl Transaction, db: RecordDatabase) -> Result<()> {
    let has_schema = db
        .schema(txn)?
        .is_some_and(|stored| stored.provides(SCHEMA));
    if has_schema && txn.db_flags(*db)?.is_empty() {
        return Ok(());
    }
    Err(Error::Schema)
}
