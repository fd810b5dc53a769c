//! Checking what C passes, and handing bytes back.

use std::ffi::{CStr, c_char, c_uint};
use std::ptr::{self, NonNull};
use std::slice;

use aelmdb::{Environment, ForeignTransaction};
use aelmdb_sys::{self as ffi, MDB_val};

use crate::failure::{Failure, Result};

pub const NOTHING: MDB_val = MDB_val {
    mv_size: 0,
    mv_data: ptr::null_mut(),
};

pub fn required<T>(argument: Option<T>, name: &str) -> Result<T> {
    argument.ok_or_else(|| Failure::misuse(format_args!("the argument {name} is NULL")))
}

/// Where a result goes. It is no reference, since it may be uninitialised or also an input.
pub fn output<T>(place: *mut T, name: &str) -> Result<NonNull<T>> {
    required(NonNull::new(place), name)
}

pub fn known_flags(flags: c_uint, known: c_uint) -> Result<()> {
    match flags & !known {
        0 => Ok(()),
        others => Err(Failure::misuse(format_args!(
            "the flags {others:#x} don't apply here"
        ))),
    }
}

/// # Safety
/// `item` is null, or describes bytes that stay as they are for `'a`.
pub unsafe fn bytes<'a>(item: *const MDB_val, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe {
        match *required(item.as_ref(), name)? {
            MDB_val { mv_size: 0, .. } => Ok(&[]),
            MDB_val { mv_data, mv_size } if mv_data.is_null() || mv_size > isize::MAX as usize => {
                Err(Failure::misuse(format_args!(
                    "the argument {name} has no data of its size"
                )))
            }
            MDB_val { mv_data, mv_size } => Ok(slice::from_raw_parts(mv_data.cast(), mv_size)),
        }
    }
}

/// # Safety
/// `name` is null, for the unnamed database, or a string that lasts for `'a`.
pub unsafe fn database_name<'a>(name: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: the caller's promise.
    (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_bytes())
}

pub fn val(bytes: &[u8]) -> MDB_val {
    match bytes.len() {
        0 => NOTHING,
        mv_size => MDB_val {
            mv_size,
            mv_data: bytes.as_ptr().cast_mut().cast(),
        },
    }
}

/// # Safety
/// `env` is null, or the caller keeps the header's rules for it while the result lives.
pub unsafe fn environment(env: *mut ffi::MDB_env) -> Result<Environment> {
    required(NonNull::new(env), "env")?;
    // SAFETY: the caller's promise.
    unsafe { Environment::from_raw(env, ()) }.map_err(|error| match error {
        aelmdb::Error::Other(libc::EINVAL) => Failure::misuse("the environment is not open"),
        error => error.into(),
    })
}

/// # Safety
/// `txn` is null, or live and used by nothing else until this returns.
pub unsafe fn in_transaction<T>(
    txn: *mut ffi::MDB_txn,
    work: impl FnOnce(&ForeignTransaction) -> Result<T>,
) -> Result<T> {
    required(NonNull::new(txn), "txn")?;
    // SAFETY: the caller's promise. A live transaction's environment is open, and we begin none in it.
    unsafe {
        let _env = environment(ffi::mdb_txn_env(txn))?;
        work(ForeignTransaction::from_raw(txn)?)
    }
}
