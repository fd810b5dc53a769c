//! Keeps the order of the unnamed database in step with its flags.
//!
//! The engine has one pair of comparators for all transactions, and chooses it only when the
//! database is opened. But another process can give the database flags, and an abort can take them
//! away again.

use std::ffi::{c_int, c_uint};
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::support::lock;
use crate::{DatabaseFlags, ffi};

/// The engine's handle of the unnamed database. The list of free pages comes before it.
pub(crate) const UNNAMED: ffi::MDB_dbi = 1;

#[derive(Default)]
pub(crate) struct UnnamedOrder {
    /// The flags that the comparators were chosen for.
    flags: AtomicU32,
    /// The id of the transaction that had those flags. An older one must not choose again.
    chosen_by: Mutex<usize>,
}

/// # Safety
/// `txn` is live.
#[inline]
unsafe fn flags_in(txn: *mut ffi::MDB_txn) -> c_uint {
    let mut flags = 0;
    // SAFETY: the caller's promise.
    unsafe { ffi::mdb_dbi_flags(txn, UNNAMED, &mut flags) };
    flags & DatabaseFlags::all().bits()
}

impl UnnamedOrder {
    /// Chooses the comparators again if the flags have changed.
    ///
    /// # Safety
    /// `txn` is a live transaction of this environment.
    #[inline]
    pub(super) unsafe fn follow(&self, txn: *mut ffi::MDB_txn) {
        // SAFETY: the caller's promise. If opening fails, so does every use of the database.
        unsafe {
            if flags_in(txn) != self.flags.load(Ordering::Acquire) {
                self.open(txn, 0);
            }
        }
    }

    /// Calls `mdb_dbi_open` on the unnamed database, unless that would bring back an older order.
    ///
    /// # Safety
    /// As for [`follow`](Self::follow), and the database can take any new flags in `raw_flags`.
    #[cold]
    pub(crate) unsafe fn open(&self, txn: *mut ffi::MDB_txn, raw_flags: c_uint) -> c_int {
        let mut chosen_by = lock(&self.chosen_by);
        let chosen_for = self.flags.load(Ordering::Relaxed);
        // SAFETY: the caller's promise.
        unsafe {
            let id = ffi::mdb_txn_id(txn);
            if id < *chosen_by && flags_in(txn) != chosen_for {
                return ffi::MDB_SUCCESS;
            }
            let code = ffi::mdb_dbi_open(txn, ptr::null(), raw_flags, &mut 0);
            if code == ffi::MDB_SUCCESS && flags_in(txn) != chosen_for {
                *chosen_by = id;
                self.flags.store(flags_in(txn), Ordering::Release);
            }
            code
        }
    }

    /// Lets readers of the last commit choose again, after the write transaction `id` was undone.
    pub(super) fn undo(&self, id: usize) {
        let mut chosen_by = lock(&self.chosen_by);
        *chosen_by = (id - 1).min(*chosen_by);
    }
}
