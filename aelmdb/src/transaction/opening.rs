//! Opening a database within a transaction.

use std::ffi::{CString, c_uint};

use crate::error::check;
use crate::state::{DbRef, TxnRef, UNNAMED};
use crate::{Database, DatabaseFlags, Error, Result, ffi};

/// Calls `mdb_dbi_open`.
///
/// # Safety
/// That of [`RwTransaction::create_db`](crate::RwTransaction::create_db).
pub(crate) unsafe fn open_db(
    txn: TxnRef<'_>,
    name: Option<&[u8]>,
    raw_flags: c_uint,
) -> Result<Database> {
    let mut dbi = UNNAMED;
    let code = if let Some(name) = name {
        let name = CString::new(name).map_err(|_| Error::Invalid)?;
        // SAFETY: the transaction is live, and the caller keeps other openers out.
        unsafe { ffi::mdb_dbi_open(txn.raw, name.as_ptr(), raw_flags, &mut dbi) }
    } else {
        check_unnamed_can_take(txn, DatabaseFlags::from_bits_truncate(raw_flags))?;
        // SAFETY: the transaction is live, and the flags have been checked.
        unsafe { txn.env.unnamed_order.open(txn.raw, raw_flags) }
    };
    txn.write
        .map_or_else(|| check(code), |write| write.check(code))?;
    // The slot may have held another database.
    txn.write.inspect(|write| write.forget_integer_sizes());
    Ok(Database {
        env_id: txn.env.id,
        dbi,
        // SAFETY: the environment is open.
        serial: unsafe { ffi::mdb_dbi_serial(txn.env.raw, dbi) },
    })
}

/// The engine adds flags to the unnamed database whatever it holds, then misreads its records,
/// and changes the order under cursors, older snapshots and the handles of named databases.
fn check_unnamed_can_take(txn: TxnRef<'_>, flags: DatabaseFlags) -> Result<()> {
    let unnamed = DbRef::of_raw(txn, UNNAMED)?;
    let added = flags - unnamed.flags;
    if added.is_empty() {
        return Ok(());
    }
    // SAFETY: the transaction is live.
    let was_never_written = unsafe { ffi::mdb_txn_id(txn.raw) } <= 1;
    let reorders = added - DatabaseFlags::DUP_SORT != DatabaseFlags::empty();
    if unnamed.stat()?.entries() > 0
        || (1..=txn.env.max_dbs)
            .any(|named| txn.flags_of(UNNAMED + named) != Err(Error::INVALID_ARGUMENT))
        || txn.write.is_some_and(|write| write.has_cursors())
        || (reorders && !was_never_written && txn.env.map.users() > 1)
    {
        return Err(Error::Incompatible);
    }
    Ok(())
}
