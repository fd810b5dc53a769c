//! Read transactions.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;

use super::{Ending, Scope, Transaction};
use crate::environment::Shared;
use crate::error::check;
use crate::integers::KnownSizes;
use crate::private::Token;
use crate::{EnvironmentFlags, Error, Result, ffi, opaque_handle};

/// A live read transaction, apart from its hold on the environment.
struct Snapshot {
    raw: *mut ffi::MDB_txn,
    sizes: KnownSizes,
    is_exposed: Cell<bool>,
}

impl Snapshot {
    #[inline]
    fn new(raw: *mut ffi::MDB_txn) -> Snapshot {
        Snapshot {
            raw,
            sizes: KnownSizes::default(),
            is_exposed: Cell::new(false),
        }
    }

    #[inline]
    fn expose(&self, env: &Shared) -> *mut ffi::MDB_txn {
        if !self.is_exposed.replace(true) {
            env.exposed.add(self.raw);
        }
        self.raw
    }

    /// # Safety
    /// That of [`Scope::end`].
    #[inline]
    unsafe fn end(&self, env: &Shared, ending: Ending) -> Result<()> {
        if self.is_exposed.get() {
            env.exposed.remove(self.raw);
        }
        // SAFETY: the caller's promise.
        unsafe { self.scope(env).end(ending) }
    }

    #[inline]
    fn scope<'txn>(&'txn self, env: &'txn Shared) -> Scope<'txn> {
        Scope {
            raw: self.raw,
            env,
            sizes: Some(&self.sizes),
            write: None,
        }
    }
}

/// A read transaction: an unchanging view of one commit.
///
/// It blocks nobody, but pages that it can see are not reused, so a long one makes the file grow.
pub struct RoTransaction<'env> {
    snapshot: Snapshot,
    env: &'env Shared,
}

opaque_handle!(RoTransaction<'_>);

impl<'env> RoTransaction<'env> {
    #[inline]
    pub(crate) fn begin(env: &'env Shared) -> Result<RoTransaction<'env>> {
        let snapshot = Snapshot::new(env.begin(ffi::MDB_RDONLY)?);
        Ok(RoTransaction { snapshot, env })
    }

    /// Lets go of the snapshot, and keeps the memory and the reader slot for a later one.
    pub fn reset(self) -> InactiveTransaction<'env> {
        let this = ManuallyDrop::new(self);
        // SAFETY: `self` is consumed and not dropped. A reset can't fail.
        let _ = unsafe { this.snapshot.end(this.env, Ending::Reset) };
        InactiveTransaction {
            raw: this.snapshot.raw,
            env: this.env,
        }
    }
}

impl Transaction for RoTransaction<'_> {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.snapshot.expose(self.env)
    }

    #[inline]
    fn scope(&self, _: Token) -> Result<Scope<'_>> {
        Ok(self.snapshot.scope(self.env))
    }

    fn commit(self) -> Result<()> {
        let this = ManuallyDrop::new(self);
        // SAFETY: `self` is consumed and not dropped.
        unsafe { this.snapshot.end(this.env, Ending::Commit) }
    }
}

impl Drop for RoTransaction<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use. An abort can't fail.
        let _ = unsafe { self.snapshot.end(self.env, Ending::Abort) };
    }
}

/// A read transaction without a snapshot, left by [`RoTransaction::reset`].
pub struct InactiveTransaction<'env> {
    raw: *mut ffi::MDB_txn,
    env: &'env Shared,
}

opaque_handle!(InactiveTransaction<'_>);

impl<'env> InactiveTransaction<'env> {
    /// Takes a snapshot of the last commit. On failure the transaction is freed.
    pub fn renew(self) -> Result<RoTransaction<'env>> {
        let (raw, env) = (self.raw, self.env);
        env.map.enter();
        // SAFETY: the transaction was reset, and the map stays put while we are counted.
        unsafe {
            check(ffi::mdb_txn_renew(raw)).inspect_err(|_| env.map.leave())?;
            env.follow_unnamed_flags(raw);
        }
        std::mem::forget(self);
        let snapshot = Snapshot::new(raw);
        Ok(RoTransaction { snapshot, env })
    }
}

impl Drop for InactiveTransaction<'_> {
    fn drop(&mut self) {
        // SAFETY: this is the last use, and freeing a reset transaction does not touch the map.
        unsafe { ffi::mdb_txn_abort(self.raw) }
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
    snapshot: Snapshot,
    env: Arc<Shared>,
}

opaque_handle!(OwnedRoTransaction);

// SAFETY: under `NO_TLS` nothing ties a read transaction to a thread. It is not `Sync`, because
// the engine writes to it when a database is first used.
unsafe impl Send for OwnedRoTransaction {}

impl OwnedRoTransaction {
    pub(crate) fn begin(env: &Arc<Shared>) -> Result<OwnedRoTransaction> {
        if !env.flags.contains(EnvironmentFlags::NO_TLS) {
            return Err(Error::NEEDS_NO_TLS);
        }
        Ok(OwnedRoTransaction {
            snapshot: Snapshot::new(env.begin(ffi::MDB_RDONLY)?),
            env: Arc::clone(env),
        })
    }

    fn end(&mut self, ending: Ending) -> Result<()> {
        if self.snapshot.raw.is_null() {
            return Ok(());
        }
        // SAFETY: both callers consume `self`, and the null pointer prevents a second ending.
        let result = unsafe { self.snapshot.end(&self.env, ending) };
        self.snapshot.raw = ptr::null_mut();
        result
    }
}

impl Transaction for OwnedRoTransaction {
    fn txn(&self) -> *mut ffi::MDB_txn {
        self.snapshot.expose(&self.env)
    }

    #[inline]
    fn scope(&self, _: Token) -> Result<Scope<'_>> {
        Ok(self.snapshot.scope(&self.env))
    }

    fn commit(mut self) -> Result<()> {
        self.end(Ending::Commit)
    }
}

impl Drop for OwnedRoTransaction {
    fn drop(&mut self) {
        // An abort can't fail.
        let _ = self.end(Ending::Abort);
    }
}
