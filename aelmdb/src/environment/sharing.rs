//! Care of a lock file that other programs, or other parts of this one, are using.

use std::path::Path;
use std::time::Duration;

use super::env::Environment;
use crate::error::check;
use crate::state::unless_open;
use crate::{Error, Result, ffi};

impl Environment {
    /// Keeps the reader slots, but lets a program that restarts set up the lock file afresh, as if
    /// nobody had it open. Readers here may then be [overtaken](crate::Error::OVERTAKEN).
    ///
    /// It needs `READ_ONLY`, `NO_TLS` and `UNTRUSTED`, and fails with
    /// [`MAP_IN_USE`](crate::Error::MAP_IN_USE) while this process has a transaction.
    pub fn step_aside(&self) -> Result<()> {
        // SAFETY: this process has no transaction, and no other call is using the lock file.
        let step_aside = || check(unsafe { ffi::mdb_env_step_aside(self.env()) });
        self.state()
            .map
            .exclusively(Duration::ZERO, || true, step_aside)
    }

    /// For a reader that stays, after [`step_aside`](Self::step_aside): tells whether writers still
    /// see its slot, and if so sees to it that a forked process guards that while it is open.
    ///
    /// The guard frees the slot if this process is killed, and on Linux lets go of its snapshots
    /// while it is stopped. macOS and Windows have no guard.
    pub fn guard_slot(&self) -> Result<bool> {
        let _mapped = self.state().map.hold();
        // SAFETY: the environment is open, and is not stepping aside meanwhile. The child of the
        // fork runs only the engine's own system calls.
        match check(unsafe { ffi::mdb_env_guard_slot(self.env()) }) {
            Err(Error::BadRslot) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// Runs `inspect`, unless this process has an environment open that uses `lock_file`.
    ///
    /// On Unix, closing any descriptor of that file would drop the process's locks on it, so open
    /// it only in here. No thread can open or close an environment meanwhile, and neither may
    /// `inspect`, which would wait for itself.
    pub fn unless_open_here<T>(lock_file: &Path, inspect: impl FnOnce() -> T) -> Option<T> {
        unless_open(lock_file, inspect)
    }
}
