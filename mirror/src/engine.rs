//! Listing, creating and dropping databases.

use aelmdb::{Database, DatabaseFlags, Environment, RoTransaction, RwTransaction};

use crate::Result;

pub(crate) struct Handles {
    pub(crate) unnamed: Database,
    pub(crate) named: Vec<(Vec<u8>, Database)>,
}

pub(crate) fn read_all(env: &Environment) -> Result<(RoTransaction<'_>, Handles)> {
    let named = env.open_named_dbs()?;
    let unnamed = env.following_growth(|| env.open_db(None))?;
    let txn = env.following_growth(|| env.begin_ro_txn())?;
    Ok((txn, Handles { unnamed, named }))
}

pub(crate) fn write<T>(
    env: &Environment,
    write: impl FnMut(&mut RwTransaction<'_>) -> Result<T>,
) -> Result<T> {
    env.with_rw_txn(write)
}

pub(crate) fn create_database(
    txn: &mut RwTransaction<'_>,
    name: Option<&[u8]>,
    flags: DatabaseFlags,
) -> aelmdb::Result<Database> {
    let name = name.map(str::from_utf8).transpose();
    // SAFETY: the destination has no other opener.
    unsafe { txn.create_db(name.map_err(|_| aelmdb::Error::Invalid)?, flags) }
}

pub(crate) fn drop_database(txn: &mut RwTransaction<'_>, db: Database) -> aelmdb::Result<()> {
    // SAFETY: the destination has no other user.
    unsafe { txn.drop_db(db) }
}
