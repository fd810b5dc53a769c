//! Databases of records, and their keys.

use std::ffi::{c_char, c_int, c_uint};
use std::ops::RangeBounds;

use aelmdb::{ForeignTransaction, Transaction};
use aelmdb_negentropy::{AelmdbStorage, Error, Id, Record, SCHEMA};
use aelmdb_sys as ffi;

use crate::arguments::{in_transaction, known_flags, output, required};
use crate::failure::{Failure, Result, boundary, check};

/// The records of a time, if the database is one of records.
pub fn storage(
    txn: &ForeignTransaction,
    dbi: ffi::MDB_dbi,
    window: impl RangeBounds<u64>,
) -> Result<AelmdbStorage<'_>> {
    match txn.database(dbi)?.with_schema(txn, SCHEMA) {
        Err(aelmdb::Error::Incompatible) => Err(Error::Schema.into()),
        Err(aelmdb::Error::Other(libc::EINVAL)) => {
            Err(Failure::misuse("the transaction has no such database open"))
        }
        db => Ok(AelmdbStorage::slice(txn, db?, window)?),
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_dbi_open(
    txn: *mut ffi::MDB_txn,
    name: *const c_char,
    flags: c_uint,
    dbi: *mut ffi::MDB_dbi,
) -> c_int {
    // SAFETY: the header's contract. Nothing has been read when the schema is written.
    boundary(|| unsafe {
        let (out, mut dbi) = (output(dbi, "dbi")?, 0);
        known_flags(flags, ffi::MDB_CREATE)?;
        in_transaction(txn, |txn| {
            check(ffi::mdb_dbi_open(txn.txn(), name, flags, &mut dbi))?;
            let db = txn.database(dbi)?;
            let is_plain = db.schema(txn)?.is_none() && txn.db_flags(db)?.is_empty();
            if flags == ffi::MDB_CREATE && is_plain && txn.stat(db)?.entries() == 0 {
                txn.ensure_schema(db, SCHEMA)?;
            }
            storage(txn, dbi, 0..0)?;
            out.write(dbi);
            Ok(())
        })
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mdb_neg_key(
    timestamp: u64,
    id: *const Id,
    key: *mut [u8; Record::KEY_SIZE],
) -> c_int {
    // SAFETY: the header's contract. The id is copied first, since it may lie within the key.
    boundary(|| unsafe {
        let record = Record::new(timestamp, *required(id.as_ref(), "id")?)?;
        output(key, "key")?.write(*record.key());
        Ok(())
    })
}
