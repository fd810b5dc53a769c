//! Borrowing an environment that other code has opened.

use std::ffi::CStr;
use std::path::Path;
use std::ptr;
use std::sync::Arc;

use super::env::Environment;
use crate::error::check;
use crate::state::Opening;
use crate::{EnvironmentFlags, Error, Result, ffi};

impl Environment {
    /// A handle to an environment that C code or another binding has opened on our engine. It never
    /// closes that, and drops `owner` once it and all that came from it are gone.
    ///
    /// The owner's transactions can't be seen from here, so:
    ///
    /// - The map never moves. It grows within the address space that the owner has reserved, and
    ///   beyond that a call fails with [`Error::MapFull`] or [`Error::MapResized`].
    /// - Handles of dropped databases keep their slots until the owner closes them, or the environment.
    /// - A write waits for ever for one that the owner has begun on the same thread.
    ///
    /// Comparators stay as the owner has set them. The transactions over all databases, such as
    /// [`with_whole_rw_txn`](Self::with_whole_rw_txn), [ignore](crate::RoTransaction::ignore_comparators)
    /// them. Meanwhile [`open`](crate::EnvironmentBuilder::open) refuses the same files.
    ///
    /// It fails with `EINVAL` if `env` is null or not open, and with [`Error::ALREADY_OPEN`] if
    /// other code has called `mdb_env_set_binding` on it.
    ///
    /// # Safety
    /// - `env` is null, or comes from the engine of `aelmdb-sys` and is not closed before `owner`
    ///   is dropped.
    /// - Other code keeps LMDB's rules, and counts the transactions begun through this handle among
    ///   its own. So it does not resize the map or close a database under them. And while a call
    ///   that opens databases runs, it has no transaction that opens one which was not yet open.
    pub unsafe fn from_raw(
        env: *mut ffi::MDB_env,
        owner: impl Send + Sync + 'static,
    ) -> Result<Environment> {
        let (mut path, mut flags) = (ptr::null(), 0);
        // SAFETY: the caller's promise; both calls refuse null. An open environment keeps its path.
        let path = unsafe {
            check(ffi::mdb_env_get_flags(env, &mut flags))?;
            check(ffi::mdb_env_get_path(env, &mut path))?;
            if path.is_null() {
                return Err(Error::INVALID_ARGUMENT);
            }
            CStr::from_ptr(path)
        };
        let flags = EnvironmentFlags::from_bits_truncate(flags);
        // SAFETY: the caller's promise.
        let opening = unsafe { Opening::foreign(env, rust_path(path), flags, Box::new(owner)) }?;
        let opening = Arc::new(opening);
        Ok(Environment { opening, flags })
    }
}

#[cfg(unix)]
fn rust_path(path: &CStr) -> &Path {
    use std::os::unix::ffi::OsStrExt;
    std::ffi::OsStr::from_bytes(path.to_bytes()).as_ref()
}

/// The engine has read it as UTF-8.
#[cfg(not(unix))]
fn rust_path(path: &CStr) -> &Path {
    path.to_str().unwrap_or_default().as_ref()
}
