//! What this crate tracks about a write transaction.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::rc::{Rc, Weak};

use bumpalo::Bump;

use super::Target;
use crate::environment::{Shared, UNNAMED};
use crate::error::check;
use crate::integers::KnownSizes;
use crate::{Result, ffi, val};

/// It lives until the transaction has ended and its cursors, which may outlast that, are dropped.
pub(crate) struct WriteState {
    pub(super) raw: *mut ffi::MDB_txn,
    pub(super) sizes: KnownSizes,
    /// Keeps the state alive until the end. The `RwTransaction` can't, since a commit forgets it.
    me: RefCell<Option<Rc<WriteState>>>,
    parent: Weak<WriteState>,
    child: RefCell<Option<Rc<WriteState>>>,
    cursors: Cell<usize>,
    filled_map: Cell<bool>,
    /// One bit per `dbi`, modulo 64: the databases written, and those given a large value.
    written: Cell<u64>,
    given_large_value: Cell<u64>,
    /// Copies of what the current write cursor has returned.
    copies: RefCell<Bump>,
}

fn bit(dbi: ffi::MDB_dbi) -> u64 {
    1 << (dbi % u64::BITS)
}

/// Whether a value of this size has pages of its own, which only a write of that value changes.
fn is_large(target: &Target<'_>, size: usize) -> bool {
    size >= target.scope.env.page_size / 2 && !target.has_duplicates()
}

impl WriteState {
    pub(super) fn new(raw: *mut ffi::MDB_txn, parent: Option<&WriteState>) -> *const WriteState {
        let state = Rc::new(WriteState {
            raw,
            sizes: KnownSizes::default(),
            me: RefCell::default(),
            parent: parent
                .and_then(WriteState::share)
                .as_ref()
                .map_or_else(Weak::new, Rc::downgrade),
            child: RefCell::default(),
            cursors: Cell::new(0),
            filled_map: Cell::new(false),
            written: parent.map_or_else(Cell::default, |parent| parent.written.clone()),
            given_large_value: parent
                .map_or_else(Cell::default, |parent| parent.given_large_value.clone()),
            copies: RefCell::default(),
        });
        if let Some(parent) = parent {
            parent.sizes.forget();
            parent.child.replace(Some(Rc::clone(&state)));
        }
        state.me.replace(Some(Rc::clone(&state)));
        Rc::as_ptr(&state)
    }

    /// `None` once the transaction has ended.
    pub(super) fn share(&self) -> Option<Rc<WriteState>> {
        self.me.borrow().clone()
    }

    /// This state or a descendant's, by its transaction.
    pub(super) fn find(&self, raw: *mut ffi::MDB_txn) -> Option<*const WriteState> {
        if self.raw == raw {
            return Some(self);
        }
        self.child.borrow().as_ref()?.find(raw)
    }

    /// Records that the transaction is ending, and returns its parent. The caller must hold a
    /// [`share`](Self::share).
    pub(super) fn end(&self, env: &Shared) -> Option<*mut ffi::MDB_txn> {
        // A child that is still here was leaked, and the engine ends it with its parent.
        if let Some(child) = self.child.take() {
            child.end(env);
            for db in env.handles.take_provisional(child.raw) {
                env.handles.add_provisional(self.raw, db);
            }
        }
        self.me.take();
        let parent = self.parent.upgrade()?;
        parent.child.take();
        parent.written.set(self.written.get());
        parent.given_large_value.set(self.given_large_value.get());
        parent
            .filled_map
            .set(parent.filled_map.get() || self.filled_map.get());
        Some(parent.raw)
    }

    pub(super) fn has_filled_map(&self) -> bool {
        self.filled_map.get()
    }

    /// Counts a new cursor, and gives it a share of the state.
    pub(crate) fn cursor_opened(&self) -> Option<Rc<WriteState>> {
        self.cursors.set(self.cursors.get() + 1);
        self.share()
    }

    /// Counts a cursor out, and tells whether it is still to be freed: the end of a write
    /// transaction frees its cursors.
    pub(crate) fn cursor_dropped(&self) -> bool {
        self.cursors.set(self.cursors.get() - 1);
        self.me.borrow().is_some()
    }

    pub(crate) fn has_cursors(&self) -> bool {
        self.cursors.get() > 0
            || self
                .parent
                .upgrade()
                .is_some_and(|parent| parent.has_cursors())
    }

    /// Records a write to a database, and turns its return code into a result.
    #[inline]
    pub(crate) fn wrote(&self, dbi: ffi::MDB_dbi, code: c_int) -> Result<()> {
        // The record of a named database lies in a page of the unnamed one.
        self.written
            .set(self.written.get() | bit(dbi) | bit(UNNAMED));
        if code == ffi::MDB_MAP_FULL {
            self.filled_map.set(true);
        }
        check(code)
    }

    /// As [`wrote`](Self::wrote), for a write that stores a value of `size` bytes.
    #[inline]
    pub(crate) fn wrote_value(&self, target: &Target<'_>, size: usize, code: c_int) -> Result<()> {
        if is_large(target, size) {
            self.given_large_value
                .set(self.given_large_value.get() | bit(target.dbi));
        }
        self.wrote(target.dbi, code)
    }

    /// Bytes of a database that no later write can change or free.
    ///
    /// Pages of earlier commits are copied on write, so what is known to lie on one is returned as
    /// it is. Anything else is copied.
    #[inline(never)]
    pub(crate) fn preserve<'txn>(&'txn self, target: &Target<'_>, bytes: &'txn [u8]) -> &'txn [u8] {
        let changed = if is_large(target, bytes.len()) {
            &self.given_large_value
        } else {
            &self.written
        };
        if changed.get() & bit(target.dbi) == 0 {
            return bytes;
        }
        let copy = val::of(self.copies.borrow().alloc_slice_copy(bytes));
        // SAFETY: the arena never moves its contents, and `discard_copies` ends `'txn`.
        unsafe { val::bytes(copy) }
    }

    /// # Safety
    /// No slice returned by [`preserve`](Self::preserve) is used afterwards.
    pub(super) unsafe fn discard_copies(&self) {
        self.copies.borrow_mut().reset();
    }
}
