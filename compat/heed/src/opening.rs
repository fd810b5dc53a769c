//! Opening and closing heed's environments.

use std::ffi::{CStr, c_char, c_int, c_uint};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use aelmdb::Environment;
use aelmdb_sys::{self as ffi, MDB_env};

const HAS_LONGER_KEYS: bool = aelmdb_heed_features::wants_longer_keys!();
// This makes Cargo build the crate again when the macro's variable changes.
const _: Option<&str> = option_env!("AELMDB_HEED_FEATURES");

/// One for each open environment. It lets the crate `aelmdb` read in heed's transactions, and keeps
/// that crate from opening the same files again, which would drop this process's locks.
fn borrowers() -> MutexGuard<'static, Vec<Environment>> {
    static BORROWERS: Mutex<Vec<Environment>> = Mutex::new(Vec::new());
    BORROWERS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// # Safety
/// LMDB's rules for the function.
pub unsafe fn mdb_env_open(
    env: *mut MDB_env,
    path: *const c_char,
    flags: c_uint,
    mode: ffi::mdb_mode_t,
) -> c_int {
    // SAFETY: the caller's promise. The borrower begins no transaction, and goes before `env` closes.
    unsafe {
        if HAS_LONGER_KEYS {
            ffi::mdb_env_allow_long_keys(env);
        }
        let open = || ffi::mdb_env_open(env, path, flags, mode);
        let code = match flags & ffi::MDB_NOLOCK {
            0 => Environment::unless_open_here(&lock_file(CStr::from_ptr(path), flags), open),
            _ => Some(open()),
        };
        match code.unwrap_or(libc::EBUSY) {
            0 => match Environment::from_raw(env, ()) {
                Ok(borrower) => borrowers().push(borrower),
                Err(error) => return error.to_err_code(),
            },
            code => return code,
        }
    }
    0
}

/// # Safety
/// LMDB's rules for the function.
pub unsafe fn mdb_env_close(env: *mut MDB_env) {
    borrowers().retain(|borrower| borrower.env() != env);
    // SAFETY: the caller's promise. Every other borrower has kept heed from closing it until now.
    unsafe { ffi::mdb_env_close(env) }
}

fn lock_file(path: &CStr, flags: c_uint) -> PathBuf {
    let ending: &[u8] = match flags & ffi::MDB_NOSUBDIR {
        0 => b"/lock.mdb",
        _ => b"-lock",
    };
    let bytes = [path.to_bytes(), ending].concat();
    #[cfg(unix)]
    return <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into();
    #[cfg(not(unix))]
    return String::from_utf8_lossy(&bytes).into_owned().into();
}
