//! What this crate tracks about the write transaction and those nested in it.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::rc::{Rc, Weak};

use bumpalo::Bump;

use super::notes::SizeNote;
use crate::error::check;
use crate::{Result, ffi, val};

/// One serves the whole nest, because only its innermost transaction can be used.
#[derive(Default)]
pub(crate) struct WriteState {
    /// The live transactions, outermost first. Their cursors hold weak references to these.
    nest: RefCell<Vec<Rc<*mut ffi::MDB_txn>>>,
    integer_sizes: [SizeNote; 4],
    /// Set while the unnamed database is known to list no named one.
    pub(crate) unnamed_lists_none: Cell<bool>,
    /// Whether a write has failed with `MapFull` since the outermost transaction began.
    map_was_full: Cell<bool>,
    /// Copies of what the current write cursor has returned.
    copies: RefCell<Bump>,
}

impl WriteState {
    pub(super) fn push(&self, txn: *mut ffi::MDB_txn) {
        self.nest.borrow_mut().push(Rc::new(txn));
    }

    /// Removes a transaction that is ending, with any leaked children. True if it has a parent.
    pub(super) fn pop(&self, txn: *mut ffi::MDB_txn) -> bool {
        let mut nest = self.nest.borrow_mut();
        while nest.pop().is_some_and(|innermost| *innermost != txn) {}
        self.forget_integer_sizes();
        self.unnamed_lists_none.set(false);
        if nest.is_empty() {
            self.map_was_full.set(false);
            self.copies.take();
        }
        !nest.is_empty()
    }

    /// A reference for a new cursor, which dies when the cursor's transaction ends.
    pub(super) fn watch_innermost(&self) -> Weak<*mut ffi::MDB_txn> {
        self.nest
            .borrow()
            .last()
            .map_or_else(Weak::new, Rc::downgrade)
    }

    pub(crate) fn has_cursors(&self) -> bool {
        self.nest.borrow().iter().any(|txn| Rc::weak_count(txn) > 0)
    }

    /// The note for a database, which a few others share.
    #[inline]
    pub(super) fn integer_sizes(&self, dbi: ffi::MDB_dbi) -> &SizeNote {
        &self.integer_sizes[dbi as usize % self.integer_sizes.len()]
    }

    pub(crate) fn forget_integer_sizes(&self) {
        self.integer_sizes.iter().for_each(|note| note.set(None));
    }

    pub(crate) fn map_was_full(&self) -> bool {
        self.map_was_full.get()
    }

    /// Turns the return code of a write into a result.
    #[inline]
    pub(crate) fn check(&self, code: c_int) -> Result<()> {
        if code == ffi::MDB_MAP_FULL {
            self.map_was_full.set(true);
        }
        check(code)
    }

    /// A copy that lasts until [`discard_copies`](Self::discard_copies) or the end of the nest.
    #[inline(never)]
    pub(crate) fn copy(&self, bytes: &[u8]) -> ffi::MDB_val {
        val::of(self.copies.borrow().alloc_slice_copy(bytes))
    }

    pub(crate) fn discard_copies(&self) {
        self.copies.borrow_mut().reset();
    }
}
