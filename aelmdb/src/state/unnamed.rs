//! Keeps the order of the unnamed database in step with the flags that other processes give it.
//!
//! The engine has one pair of comparators for all transactions, and chooses them afresh when the
//! database is opened. It knows to ignore an older snapshot and to undo an abort, but it does not
//! keep two threads from choosing at once.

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
    /// The flags that the comparators have ever been chosen for. Commits only add flags.
    followed: AtomicU32,
    choosing: Mutex<()>,
}

impl UnnamedOrder {
    /// Chooses the comparators again if the database has gained flags.
    ///
    /// # Safety
    /// `txn` has just begun in this environment, without a parent.
    #[inline]
    pub(super) unsafe fn follow(&self, txn: *mut ffi::MDB_txn) {
        let mut flags = 0;
        // SAFETY: the caller's promise.
        unsafe { ffi::mdb_dbi_flags(txn, UNNAMED, &mut flags) };
        flags &= DatabaseFlags::all().bits();
        let has_gained = || flags & !self.followed.load(Ordering::Acquire) != 0;
        if has_gained() {
            let _choosing = lock(&self.choosing);
            // A writer may have followed these flags meanwhile, and be adding more.
            if has_gained() {
                // SAFETY: the caller's promise. If this fails, so does every use of the database.
                unsafe { ffi::mdb_dbi_open(txn, ptr::null(), 0, &mut 0) };
                self.followed.fetch_or(flags, Ordering::Release);
            }
        }
    }

    /// Calls `mdb_dbi_open` on the unnamed database.
    ///
    /// # Safety
    /// `txn` is live in this environment, and the database can take any new flags in `raw_flags`.
    pub(crate) unsafe fn open(&self, txn: *mut ffi::MDB_txn, raw_flags: c_uint) -> c_int {
        let _choosing = lock(&self.choosing);
        // SAFETY: the caller's promise.
        let code = unsafe { ffi::mdb_dbi_open(txn, ptr::null(), raw_flags, &mut 0) };
        if code == ffi::MDB_SUCCESS {
            // Choosing again after the commit would undo a comparator that the program sets now.
            self.followed.fetch_or(raw_flags, Ordering::Release);
        }
        code
    }
}
