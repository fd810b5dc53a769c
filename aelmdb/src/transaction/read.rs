//! Read transactions.

use std::mem::{self, ManuallyDrop};
use std::ptr;
use std::sync::Arc;

use super::traits::Transaction;
use crate::error::check;
use crate::state::{Ending, EnvState, Opening, ReaderNotes, TxnRef, is_inherited};
use crate::support::{Token, opaque_handle};
use crate::{EnvironmentFlags, Error, Result, ffi};

/// A read transaction: an unchanging view of one commit.
///
/// It blocks nobody, but pages that it can see are not reused, so a long one makes the file grow.
pub struct RoTransaction<'env> {
    notes: ReaderNotes,
    raw: *mut ffi::MDB_txn,
    env: &'env EnvState,
}

opaque_handle!(RoTransaction<'_>);

impl<'env> RoTransaction<'env> {
    #[inline]
    pub(crate) fn begin(env: &'env EnvState) -> Result<RoTransaction<'env>> {
        let raw = TxnRef::begin_read(env)?;
        Ok(RoTransaction {
            notes: ReaderNotes::default(),
            raw,
            env,
        })
    }

    #[inline]
    fn own_ref(&self) -> TxnRef<'_> {
        TxnRef::new(self.env, self.raw, false).with_notes(&self.notes)
    }

    /// The id of the commit that it sees. [`Environment::info`](crate::Environment::info) can be
    /// ahead of every reader, since it shows a commit while that is still being flushed.
    pub fn commit_id(&self) -> usize {
        // SAFETY: the transaction is live.
        unsafe { ffi::mdb_txn_id(self.raw) }
    }

    /// From now on orders each database by its flags, whatever comparator C code has set. A tool
    /// inside an application can then search for bytes which that comparator does not expect.
    pub fn ignore_comparators(&self) -> Result<()> {
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_txn_ignore_comparators(self.raw) })
    }

    /// Lets go of the snapshot, and keeps the memory and the reader slot for a later one.
    pub fn reset(self) -> InactiveTransaction<'env> {
        let this = ManuallyDrop::new(self);
        // SAFETY: `self` is consumed and not dropped. If this fails, so will `renew`.
        let _ = unsafe { this.own_ref().end(Ending::Reset) };
        InactiveTransaction {
            raw: this.raw,
            env: this.env,
        }
    }
}

impl Transaction for RoTransaction<'_> {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.raw
    }

    #[inline]
    fn txn_ref(&self, _: Token) -> Result<TxnRef<'_>> {
        Ok(self.own_ref())
    }

    fn commit(self) -> Result<()> {
        let this = ManuallyDrop::new(self);
        // SAFETY: `self` is consumed and not dropped.
        unsafe { this.own_ref().end(Ending::Commit) }
    }
}

impl Drop for RoTransaction<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        let _ = unsafe { self.own_ref().end(Ending::Abort) };
    }
}

/// A read transaction without a snapshot, left by [`RoTransaction::reset`].
pub struct InactiveTransaction<'env> {
    raw: *mut ffi::MDB_txn,
    env: &'env EnvState,
}

opaque_handle!(InactiveTransaction<'_>);

impl<'env> InactiveTransaction<'env> {
    /// Takes a snapshot of the last commit. On failure the transaction is freed.
    pub fn renew(self) -> Result<RoTransaction<'env>> {
        let (raw, env) = (self.raw, self.env);
        // SAFETY: the transaction has not been freed, and was reset unless it is inherited.
        unsafe {
            if is_inherited(raw) {
                return Err(Error::BadTxn);
            }
            TxnRef::renew(env, raw)?;
        }
        mem::forget(self);
        Ok(RoTransaction {
            notes: ReaderNotes::default(),
            raw,
            env,
        })
    }
}

impl Drop for InactiveTransaction<'_> {
    fn drop(&mut self) {
        // SAFETY: this is the last use, and freeing a reset transaction does not touch the map.
        unsafe {
            if !is_inherited(self.raw) {
                ffi::mdb_txn_abort(self.raw)
            }
        }
    }
}

/// A read transaction that can move between threads, and keeps its environment open.
///
/// ```
/// # use aelmdb::{Environment, EnvironmentFlags, Transaction, WriteFlags};
/// # let dir = tempfile::tempdir()?;
/// let env = Environment::new().set_flags(EnvironmentFlags::NO_TLS).open(dir.path())?;
/// let db = env.open_db(None)?;
/// env.with_rw_txn(|txn| txn.put(db, &"key", &"value", WriteFlags::empty()))?;
///
/// let txn = env.begin_owned_ro_txn()?;
/// let reader = std::thread::spawn(move || txn.get(db, &"key").map(<[u8]>::to_vec));
/// assert_eq!(reader.join().unwrap()?, b"value");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct OwnedRoTransaction {
    notes: ReaderNotes,
    raw: *mut ffi::MDB_txn,
    opening: Arc<Opening>,
}

opaque_handle!(OwnedRoTransaction);

// SAFETY: under `NO_TLS` nothing ties a read transaction to a thread. It is not `Sync`, because
// the engine writes to it when a database is first used.
unsafe impl Send for OwnedRoTransaction {}

impl OwnedRoTransaction {
    pub(crate) fn begin(opening: &Arc<Opening>) -> Result<OwnedRoTransaction> {
        let env = &opening.env;
        if !env.flags.contains(EnvironmentFlags::NO_TLS) {
            return Err(Error::NEEDS_NO_TLS);
        }
        Ok(OwnedRoTransaction {
            notes: ReaderNotes::default(),
            raw: TxnRef::begin_read(env)?,
            opening: Arc::clone(opening),
        })
    }

    #[inline]
    fn own_ref(&self) -> TxnRef<'_> {
        TxnRef::new(&self.opening.env, self.raw, false).with_notes(&self.notes)
    }

    /// As [`RoTransaction::commit_id`].
    pub fn commit_id(&self) -> usize {
        // SAFETY: the transaction is live.
        unsafe { ffi::mdb_txn_id(self.raw) }
    }

    fn end(&mut self, ending: Ending) -> Result<()> {
        if self.raw.is_null() {
            return Ok(());
        }
        // SAFETY: both callers consume `self`, and the null pointer prevents a second ending.
        let result = unsafe { self.own_ref().end(ending) };
        self.raw = ptr::null_mut();
        result
    }
}

impl Transaction for OwnedRoTransaction {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.raw
    }

    #[inline]
    fn txn_ref(&self, _: Token) -> Result<TxnRef<'_>> {
        Ok(self.own_ref())
    }

    fn commit(mut self) -> Result<()> {
        self.end(Ending::Commit)
    }
}

impl Drop for OwnedRoTransaction {
    fn drop(&mut self) {
        let _ = self.end(Ending::Abort);
    }
}
