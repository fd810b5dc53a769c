//! The checked way from a transaction and a handle to the engine.

use std::ffi::c_uint;
use std::ptr;

use super::WriteState;
use crate::bounds::Place;
use crate::environment::{self, Shared};
use crate::error::check;
use crate::integers::{self, Aligned, KnownSizes};
use crate::{Database, DatabaseFlags, Error, Result, Stat, ffi, val};

/// A transaction that is live for `'txn`, with what this crate knows about it.
#[derive(Clone, Copy)]
pub struct Scope<'txn> {
    pub(crate) raw: *mut ffi::MDB_txn,
    pub(crate) env: &'txn Shared,
    pub(crate) sizes: Option<&'txn KnownSizes>,
    pub(crate) write: Option<&'txn WriteState>,
}

/// A database of a live transaction, whose handle has been validated.
#[derive(Clone, Copy)]
pub(crate) struct Target<'txn> {
    pub(crate) scope: Scope<'txn>,
    pub(crate) dbi: ffi::MDB_dbi,
    pub(crate) flags: DatabaseFlags,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Commit,
    Abort,
    Reset,
}

impl Shared {
    /// Begins a transaction that has no parent. It must be ended through [`Scope::end`].
    #[inline]
    pub(super) fn begin(&self, flags: c_uint) -> Result<*mut ffi::MDB_txn> {
        self.map.enter();
        let mut raw = ptr::null_mut();
        // SAFETY: the environment is open, and its map stays put while we are counted.
        unsafe {
            check(ffi::mdb_txn_begin(
                self.raw,
                ptr::null_mut(),
                flags,
                &mut raw,
            ))
            .inspect_err(|_| self.map.leave())?;
            self.follow_unnamed_flags(raw);
        }
        Ok(raw)
    }
}

impl<'txn> Scope<'txn> {
    /// The scope of a transaction that another crate's type wraps.
    ///
    /// # Safety
    /// `raw` is null, or live for `'txn`.
    pub(crate) unsafe fn of_raw(raw: *mut ffi::MDB_txn) -> Result<Scope<'txn>> {
        // SAFETY: a live transaction keeps its environment alive, and this thread's outermost
        // write transaction keeps its own state and that of its descendants alive.
        unsafe {
            let env = environment::find(ffi::mdb_txn_env(raw)).ok_or(Error::BadTxn)?;
            let outermost = env.writer.own_transaction().as_ref();
            let write = outermost
                .and_then(|state| state.find(raw))
                .map(|state| &*state);
            let sizes = write.map(|state| &state.sizes);
            Ok(Scope {
                raw,
                env,
                sizes,
                write,
            })
        }
    }

    #[inline]
    pub(crate) fn target(self, db: Database) -> Result<Target<'txn>> {
        Ok(Target {
            scope: self,
            dbi: db.dbi,
            flags: self.env.handles.validate(db)?,
        })
    }

    /// The engine's own database of free pages.
    pub(crate) fn free_pages(self) -> Target<'txn> {
        Target {
            scope: self,
            dbi: 0,
            flags: DatabaseFlags::empty(),
        }
    }

    /// Ends the transaction, whatever the result.
    ///
    /// # Safety
    /// Nothing borrowed from the transaction is used afterwards, and it is not ended again. The
    /// caller holds a share of a write transaction's state.
    #[inline]
    pub(crate) unsafe fn end(self, ending: Ending) -> Result<()> {
        let handles = &self.env.handles;
        let parent = self.write.and_then(|state| state.end(self.env));
        let opened = handles.take_provisional(self.raw);
        // Another crate's type may hold a transaction that it began through the C interface.
        let is_ours = self.sizes.is_some() || self.env.exposed.remove(self.raw);
        let mut code = ffi::MDB_SUCCESS;
        // SAFETY: the caller's promise.
        unsafe {
            match ending {
                Ending::Commit => code = ffi::mdb_txn_commit(self.raw),
                Ending::Abort => ffi::mdb_txn_abort(self.raw),
                Ending::Reset => ffi::mdb_txn_reset(self.raw),
            }
        }
        for db in opened {
            if ending != Ending::Commit || code != ffi::MDB_SUCCESS {
                handles.undo(db);
            } else if let Some(parent) = parent {
                handles.add_provisional(parent, db);
            }
        }
        if let Some(parent) = parent {
            // SAFETY: a parent outlives its child.
            unsafe { self.env.follow_unnamed_flags(parent) };
        } else if is_ours {
            self.env.map.leave();
            if self.write.is_some() {
                self.env.writer.release();
            }
        }
        check(code)
    }
}

impl Target<'_> {
    #[inline]
    pub(crate) fn has_duplicates(&self) -> bool {
        self.flags.contains(DatabaseFlags::DUP_SORT)
    }

    #[inline]
    pub(crate) fn has_integers(&self) -> bool {
        self.flags
            .intersects(DatabaseFlags::INTEGER_KEY | DatabaseFlags::INTEGER_DUP)
    }

    /// A key and value in a form that the engine can safely compare with those it holds. They
    /// point into the arguments, which the caller keeps for as long as it uses them.
    #[inline(always)]
    pub(crate) fn admit(&self, place: Place<'_>, room: &mut Aligned) -> Result<[ffi::MDB_val; 2]> {
        let (key, value) = if self.has_integers() {
            integers::admit(self, place, room)?
        } else {
            place
        };
        Ok([val::of(key), value.map_or(val::NONE, val::of)])
    }

    pub(crate) fn stat(&self) -> Result<Stat> {
        let mut stat = Stat::ZERO;
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_stat(self.scope.raw, self.dbi, &mut stat.0) })?;
        Ok(stat)
    }
}
