//! Opening a database within a transaction.

use std::ffi::{CStr, CString, c_uint};
use std::ptr;

use crate::cursor::{RawCursor, RoCursor};
use crate::error::{check, found};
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
    let name = name.map(CString::new).transpose().or(Err(Error::Invalid))?;
    if name.is_none() {
        let flags = DatabaseFlags::from_bits_truncate(raw_flags);
        // Opening it would undo its owner's `mdb_set_compare`.
        if txn.env.is_foreign && txn.flags_of(UNNAMED)?.contains(flags) {
            return Ok(txn.database(UNNAMED));
        }
        check_unnamed_can_take(txn, flags)?;
    }
    if let (Some(name), Some(write), 1..) = (&name, txn.write, raw_flags & ffi::MDB_CREATE) {
        ensure_can_list(DbRef::of_raw(txn, UNNAMED)?, name.as_bytes())?;
        write.unnamed_lists_none.set(false);
    }
    let (raw_name, mut dbi) = (name.as_deref().map_or(ptr::null(), CStr::as_ptr), 0);
    // SAFETY: the transaction is live, the caller keeps other openers out, and new flags for the
    // unnamed database have been checked.
    let code = unsafe { ffi::mdb_dbi_open(txn.raw, raw_name, raw_flags, &mut dbi) };
    txn.write
        .map_or_else(|| check(code), |write| write.check(code))?;
    // The slot may have held another database.
    txn.write.inspect(|write| write.forget_integer_sizes());
    Ok(txn.database(dbi))
}

/// Cursors and handles of named databases rely on the unnamed database's flags, and its records
/// might not suit new ones.
fn check_unnamed_can_take(txn: TxnRef<'_>, flags: DatabaseFlags) -> Result<()> {
    let unnamed = DbRef::of_raw(txn, UNNAMED)?;
    if unnamed.flags.contains(flags) {
        return Ok(());
    }
    if unnamed.stat()?.entries() > 0
        || (1..=txn.env.max_dbs)
            .any(|named| txn.flags_of(UNNAMED + named) != Err(Error::INVALID_ARGUMENT))
        || txn.write.is_some_and(|write| write.has_cursors())
    {
        return Err(Error::Incompatible);
    }
    Ok(())
}

/// Refuses an unnamed database that an [`Editor`](crate::Editor) may have left in another order, where a search
/// could lose the record of a new named one. One that lists any already is in order.
fn ensure_can_list(unnamed: DbRef<'_>, name: &[u8]) -> Result<()> {
    if unnamed.has_duplicates() || unnamed.flags.contains(DatabaseFlags::INTEGER_KEY) {
        return Ok(());
    }
    let cursor = RawCursor::open(unnamed)?;
    if cursor.get((name, None), ffi::MDB_SET) != Err(Error::NotFound)
        || RoCursor::open(unnamed)?.seek_next_db()?
    {
        return Ok(());
    }
    let mut previous = found(cursor.step(ffi::MDB_FIRST))?;
    while let Some(before) = previous {
        previous = found(cursor.step(ffi::MDB_NEXT))?;
        if let Some((key, _)) = previous
            && cursor.compare((key, None), before)?.is_le()
        {
            return Err(Error::Incompatible);
        }
    }
    Ok(())
}
