//! Tells our read transactions from those that a program began through the C interface.

use std::collections::BTreeSet;
use std::sync::Mutex;

use crate::{ffi, lock};

/// The live read transactions whose pointer has been given out, and so may come back in a wrapper.
#[derive(Default)]
pub(crate) struct Exposed(Mutex<BTreeSet<usize>>);

impl Exposed {
    #[cold]
    pub(crate) fn add(&self, txn: *mut ffi::MDB_txn) {
        lock(&self.0).insert(txn.addr());
    }

    /// Tells whether it was there.
    #[cold]
    pub(crate) fn remove(&self, txn: *mut ffi::MDB_txn) -> bool {
        lock(&self.0).remove(&txn.addr())
    }
}
