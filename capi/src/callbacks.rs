//! The caller's functions, as streams and as the listener of a comparison.

use std::ffi::{c_int, c_void};
use std::io::{self, Read, Write};

use aelmdb_mirror::{Change, Difference};
use aelmdb_sys as ffi;

use crate::arguments::{NOTHING, val};
use crate::failure::Failure;

pub type ReadFn = unsafe extern "C" fn(*mut c_void, *mut c_void, usize, *mut usize) -> c_int;
pub type WriteFn = unsafe extern "C" fn(*mut c_void, *const c_void, usize) -> c_int;
pub type ReportFn = unsafe extern "C" fn(*mut c_void, *const ffi::MDB_change) -> c_int;

/// A function of the caller's, and its context.
pub struct Callback<F>(pub F, pub *mut c_void);

// SAFETY: the header tells the caller that another thread writes.
unsafe impl Send for Callback<WriteFn> {}

/// The code is wrapped, so that nothing takes it for a reason to try again.
fn outcome(code: c_int, callback: &str) -> io::Result<()> {
    if code == 0 {
        return Ok(());
    }
    let text = format_args!("the {callback} callback returned {code}");
    Err(io::Error::other(Failure::new(code, text)))
}

impl Read for Callback<ReadFn> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut done = 0;
        // SAFETY: the header's contract.
        let code = unsafe { self.0(self.1, buffer.as_mut_ptr().cast(), buffer.len(), &mut done) };
        outcome(code, "read")?;
        if done > buffer.len() {
            let misuse = Failure::misuse("the read callback counted more bytes than fit");
            return Err(io::Error::other(misuse));
        }
        Ok(done)
    }
}

impl Write for Callback<WriteFn> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the header's contract.
        let code = unsafe { self.0(self.1, bytes.as_ptr().cast(), bytes.len()) };
        outcome(code, "write").map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Callback<ReportFn> {
    pub fn report(&self, difference: Difference<'_>) -> io::Result<()> {
        let (ch_kind, parts) = match difference.change {
            Change::Added { key, value } => (ffi::MDB_ADDED, [Some(key), None, Some(value)]),
            Change::Removed { key, value } => (ffi::MDB_REMOVED, [Some(key), Some(value), None]),
            Change::Changed { key, old, new } => (ffi::MDB_CHANGED, [key, old, new].map(Some)),
            Change::DatabaseAdded => (ffi::MDB_DB_ADDED, [None; 3]),
            Change::DatabaseRemoved => (ffi::MDB_DB_REMOVED, [None; 3]),
        };
        let [ch_key, ch_old, ch_new] = parts.map(|part| part.map_or(NOTHING, val));
        let change = ffi::MDB_change {
            ch_kind,
            ch_flags: 0,
            ch_database: difference.database.map_or(NOTHING, val),
            ch_key,
            ch_old,
            ch_new,
        };
        // SAFETY: the header's contract.
        outcome(unsafe { self.0(self.1, &change) }, "report")
    }
}
