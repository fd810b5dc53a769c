//! Beginning and ending transactions, and finding this crate's state from a raw one.

use std::ffi::{c_int, c_uint};
use std::rc::Weak;
use std::{mem, ptr};

use super::env::EnvState;
use super::fork;
use super::notes::ReaderNotes;
use super::write_state::WriteState;
use super::writer_lock::Turn;
use crate::error::check;
use crate::{Database, DatabaseFlags, Error, Result, ffi, val};

// Each transaction that this crate begins carries a tag in the engine: its kind in the two lowest
// bits, and the fork generation above them. One that a program began in C has the tag 0.
const READER: usize = 1;
const WRITER: usize = 2;
const KIND_BITS: u32 = 2;

/// # Safety
/// `txn` is null or has not been freed.
#[inline]
unsafe fn tag_of(txn: *mut ffi::MDB_txn) -> usize {
    // SAFETY: the caller's promise.
    unsafe { ffi::mdb_txn_get_binding(txn) }.addr()
}

/// # Safety
/// `txn` is live.
#[inline]
unsafe fn set_tag(txn: *mut ffi::MDB_txn, kind: usize) {
    let tag = fork::generation() << KIND_BITS | kind;
    // SAFETY: the caller's promise.
    unsafe { ffi::mdb_txn_set_binding(txn, ptr::without_provenance_mut(tag)) }
}

#[inline]
fn is_from_before_a_fork(tag: usize) -> bool {
    tag != 0 && tag >> KIND_BITS != fork::generation()
}

/// Whether the process that forked this one began the transaction, and so owns its locks.
///
/// # Safety
/// `txn` has not been freed.
#[inline]
pub(crate) unsafe fn is_inherited(txn: *mut ffi::MDB_txn) -> bool {
    // SAFETY: the caller's promise.
    is_from_before_a_fork(unsafe { tag_of(txn) })
}

/// A transaction that is live for `'txn`, with what this crate knows about it.
#[derive(Clone, Copy)]
pub struct TxnRef<'txn> {
    pub(crate) raw: *mut ffi::MDB_txn,
    pub(crate) env: &'txn EnvState,
    /// Set for the write transactions that this crate began.
    pub(crate) write: Option<&'txn WriteState>,
    pub(super) notes: Option<&'txn ReaderNotes>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Commit,
    Abort,
    Reset,
}

impl<'txn> TxnRef<'txn> {
    /// Counts a transaction as a user of the map, and has `start` begin or renew it.
    ///
    /// # Safety
    /// On success `start` leaves a live transaction of `env`, without a parent, in its argument.
    #[inline]
    unsafe fn start(
        env: &EnvState,
        kind: usize,
        start: impl FnOnce(&mut *mut ffi::MDB_txn) -> c_int,
    ) -> Result<*mut ffi::MDB_txn> {
        let mut raw = ptr::null_mut();
        env.map.enter();
        check(start(&mut raw)).inspect_err(|_| env.map.leave())?;
        // SAFETY: the caller's promise.
        unsafe { set_tag(raw, kind) };
        Ok(raw)
    }

    /// Begins a read transaction. Like those below, it must be ended through [`end`](Self::end).
    #[inline]
    pub(crate) fn begin_read(env: &EnvState) -> Result<*mut ffi::MDB_txn> {
        // SAFETY: the environment is open.
        unsafe {
            Self::start(env, READER, |raw| {
                ffi::mdb_txn_begin(env.raw, ptr::null_mut(), ffi::MDB_RDONLY, raw)
            })
        }
    }

    /// # Safety
    /// `reset` is a read transaction of `env` that this process has reset.
    #[inline]
    pub(crate) unsafe fn renew(
        env: &EnvState,
        reset: *mut ffi::MDB_txn,
    ) -> Result<*mut ffi::MDB_txn> {
        // SAFETY: the caller's promise.
        unsafe {
            Self::start(env, READER, |raw| {
                *raw = reset;
                ffi::mdb_txn_renew(reset)
            })
        }
    }

    /// Begins a write transaction, which keeps the turn until it ends.
    pub(crate) fn begin_write(
        env: &'txn EnvState,
        turn: Turn<'_>,
        flags: c_uint,
    ) -> Result<*mut ffi::MDB_txn> {
        // SAFETY: the environment is open.
        let raw = unsafe {
            Self::start(env, WRITER, |raw| {
                ffi::mdb_txn_begin(env.raw, ptr::null_mut(), flags, raw)
            })
        }?;
        mem::forget(turn);
        env.write_state.push(raw);
        Ok(raw)
    }

    /// Begins a child of this write transaction.
    pub(crate) fn begin_child(self) -> Result<*mut ffi::MDB_txn> {
        let mut raw = ptr::null_mut();
        // SAFETY: the parent is live, and so on success is the child.
        unsafe {
            check(ffi::mdb_txn_begin(self.env.raw, self.raw, 0, &mut raw))?;
            set_tag(raw, WRITER);
        }
        self.env.write_state.push(raw);
        Ok(raw)
    }

    #[inline]
    pub(crate) fn new(env: &'txn EnvState, raw: *mut ffi::MDB_txn, writes: bool) -> TxnRef<'txn> {
        let write = writes.then_some(&env.write_state);
        TxnRef {
            raw,
            env,
            write,
            notes: None,
        }
    }

    #[inline]
    pub(crate) fn with_notes(mut self, notes: &'txn ReaderNotes) -> TxnRef<'txn> {
        self.notes = Some(notes);
        self
    }

    /// The transaction that another crate's type wraps.
    ///
    /// # Safety
    /// `raw` is null, or live for `'txn`.
    #[inline]
    pub(crate) unsafe fn of_raw(raw: *mut ffi::MDB_txn) -> Result<TxnRef<'txn>> {
        // SAFETY: a live transaction keeps its environment alive, whose binding is its state.
        let (env, tag) = unsafe {
            let env = ffi::mdb_env_get_binding(ffi::mdb_txn_env(raw)).cast::<EnvState>();
            (env.as_ref().ok_or(Error::BadTxn)?, tag_of(raw))
        };
        Ok(TxnRef::new(env, raw, tag & WRITER != 0))
    }

    /// Ends the transaction, whatever the result. An inherited one is left as it is.
    ///
    /// # Safety
    /// Nothing borrowed from the transaction is used afterwards, and it is not ended again.
    #[inline]
    pub(crate) unsafe fn end(self, ending: Ending) -> Result<()> {
        // SAFETY: the transaction is live until here, and the rest is the caller's promise.
        unsafe {
            let tag = tag_of(self.raw);
            if is_from_before_a_fork(tag) {
                return Err(Error::BadTxn);
            }
            let is_child = self.write.is_some_and(|write| write.pop(self.raw));
            if self.write.is_some() {
                // The engine reuses the handle for the next writer, which may be begun in C.
                ffi::mdb_txn_set_binding(self.raw, ptr::null_mut());
            }
            let mut result = Ok(());
            match ending {
                Ending::Commit => result = check(ffi::mdb_txn_commit(self.raw)),
                Ending::Abort => ffi::mdb_txn_abort(self.raw),
                Ending::Reset => ffi::mdb_txn_reset(self.raw),
            }
            if tag != 0 && !is_child {
                self.env.map.leave();
                if self.write.is_some() {
                    self.env.writer.release();
                }
            }
            result
        }
    }

    /// For a write transaction, a reference that dies when it ends. The end of one that was begun
    /// in C can't be seen, so its reference is dead from the start.
    #[inline]
    pub(crate) fn watch_if_writing(self) -> Option<Weak<*mut ffi::MDB_txn>> {
        // SAFETY: the transaction is live. Only a writer may change bytes outside the map.
        let writes = || unsafe { ffi::mdb_txn_may_change(self.raw, &val::of(b"any")) } != 0;
        let ours = self.write.map(WriteState::watch_innermost);
        ours.or_else(|| writes().then(Weak::new))
    }

    /// Our handle for one that the engine has open.
    #[inline]
    pub(crate) fn database(self, dbi: ffi::MDB_dbi) -> Database {
        Database {
            env_id: self.env.id,
            dbi,
            // SAFETY: the environment is open.
            serial: unsafe { ffi::mdb_dbi_serial(self.env.raw, dbi) },
        }
    }

    /// The flags of the database that has this handle in the engine.
    #[inline]
    pub(crate) fn flags_of(self, dbi: ffi::MDB_dbi) -> Result<DatabaseFlags> {
        let mut flags = 0;
        // SAFETY: the transaction is live, and the engine checks `dbi`.
        check(unsafe { ffi::mdb_dbi_flags(self.raw, dbi, &mut flags) })?;
        Ok(DatabaseFlags::from_bits_truncate(flags))
    }
}
