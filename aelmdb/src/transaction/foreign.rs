//! Reading in a transaction that other code has begun.

use std::marker::PhantomData;
use std::ptr;

use super::traits::Transaction;
use crate::support::{Token, opaque_handle};
use crate::{Database, Error, Result, ffi};

/// A transaction that C code or another binding has begun, and will end.
///
/// It exists only behind a reference, so it can be read through and not committed. In a write
/// transaction, cursors stay open until that ends.
///
/// ```compile_fail,E0507
/// # use aelmdb::{ForeignTransaction, Transaction};
/// fn end(txn: &ForeignTransaction) {
///     txn.commit();
/// }
/// ```
#[repr(C)]
pub struct ForeignTransaction {
    /// Its address is the handle.
    opaque: [u8; 0],
    stays_on_its_thread: PhantomData<*mut ffi::MDB_txn>,
}

opaque_handle!(ForeignTransaction);

impl ForeignTransaction {
    /// Borrows a transaction, or fails with `EINVAL` for null.
    ///
    /// Using it is [`Error::BadTxn`] unless an [`Environment`](crate::Environment) stands for its
    /// environment, as one [`from_raw`](crate::Environment::from_raw) does.
    ///
    /// # Safety
    /// `txn` is null, or comes from the engine of `aelmdb-sys`. For all of `'txn` it is live, no
    /// other code writes in it or uses it on another thread, and that `Environment` lives.
    pub unsafe fn from_raw<'txn>(txn: *mut ffi::MDB_txn) -> Result<&'txn ForeignTransaction> {
        // SAFETY: the type has no size and no alignment, so any address but null will do.
        unsafe { txn.cast::<ForeignTransaction>().as_ref() }.ok_or(Error::INVALID_ARGUMENT)
    }

    /// Our handle for a database that the transaction's owner has opened. Using one that is not
    /// open is an error.
    pub fn database(&self, dbi: ffi::MDB_dbi) -> Result<Database> {
        Ok(self.txn_ref(Token)?.database(dbi))
    }
}

impl Transaction for ForeignTransaction {
    fn txn(&self) -> *mut ffi::MDB_txn {
        ptr::from_ref(self).cast_mut().cast()
    }
}
