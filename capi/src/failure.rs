//! From errors and panics to a code and a text.

use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::panic::{self, AssertUnwindSafe};
use std::{fmt, io};

use aelmdb_sys as ffi;

pub const BAD_MESSAGE: c_int = -30450;
pub const TOO_MANY_ROUNDS: c_int = -30451;
pub const CLOSED: c_int = -30452;
pub const PEER_FAILED: c_int = -30453;
pub const REFUSED: c_int = -30454;

const TEXT_SIZE: usize = 1024;

thread_local! {
    /// An array needs no destructor, so a thread can outlive the library and call it while it exits.
    static LAST_TEXT: Cell<[u8; TEXT_SIZE]> = const { Cell::new([0; TEXT_SIZE]) };
}

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub struct Failure {
    code: c_int,
    text: String,
}

impl Failure {
    pub fn new(code: c_int, text: impl ToString) -> Failure {
        let text = text.to_string();
        Failure { code, text }
    }

    pub fn misuse(text: impl ToString) -> Failure {
        Failure::new(libc::EINVAL, text)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Failure {}

impl From<aelmdb::Error> for Failure {
    fn from(error: aelmdb::Error) -> Failure {
        match error {
            aelmdb::Error::ALREADY_OPEN => Failure::new(
                libc::EBUSY,
                "other code has called mdb_env_set_binding on the environment",
            ),
            error => Failure::new(error.to_err_code(), error),
        }
    }
}

impl From<aelmdb_negentropy::Error> for Failure {
    fn from(error: aelmdb_negentropy::Error) -> Failure {
        use aelmdb_negentropy::Error::*;
        let code = match error {
            Database(error) => return error.into(),
            Malformed(_) | UnsupportedVersion(_) | NeedTooWide { .. } => BAD_MESSAGE,
            TooManyRounds(_) => TOO_MANY_ROUNDS,
            InvalidOptions(_) | ReservedTimestamp => libc::EINVAL,
            KeyLength(_) => ffi::MDB_BAD_VALSIZE,
            Schema | StorageOutOfOrder => ffi::MDB_INCOMPATIBLE,
            _ => ffi::MDB_PROBLEM,
        };
        Failure::new(code, error)
    }
}

impl From<aelmdb_mirror::Error> for Failure {
    fn from(error: aelmdb_mirror::Error) -> Failure {
        use aelmdb_mirror::Error::*;
        let (code, advice) = match error.root_cause() {
            Database(aelmdb::Error::DbsFull) => (
                ffi::MDB_DBS_FULL,
                "; raise mdb_env_set_maxdbs, or reopen the environment if databases were dropped",
            ),
            Database(aelmdb::Error::BadRslot) => {
                (ffi::MDB_BAD_RSLOT, "; end this thread's transaction first")
            }
            Database(error @ (aelmdb::Error::MapFull | aelmdb::Error::MapResized)) => (
                error.to_err_code(),
                "; raise mdb_env_set_mapsize or mdb_env_set_reserve",
            ),
            Database(error) => (error.to_err_code(), ""),
            Io(error) => (code_of(error), ""),
            Closed => (CLOSED, ""),
            Peer(_) => (PEER_FAILED, ""),
            Protocol(_) | Garbled(_) | TooOld => (BAD_MESSAGE, ""),
            NotEmpty => (REFUSED, "; MDB_MIRROR_OVERWRITE replaces that"),
            Guarded(_) | Unsupported(_) | Order(_) => (REFUSED, ""),
            Mismatch(_) | Damaged(_) => (ffi::MDB_CORRUPTED, ""),
            Overtaken => (ffi::MDB_OVERTAKEN, ""),
            _ => (ffi::MDB_PROBLEM, ""),
        };
        Failure::new(code, format_args!("{error}{advice}"))
    }
}

/// Our streams wrap a [`Failure`] where a code is to reach the caller as it is.
fn code_of(error: &io::Error) -> c_int {
    let wrapped = error
        .get_ref()
        .and_then(|inner| inner.downcast_ref::<Failure>());
    let code = wrapped.map(|failure| failure.code);
    code.or(error.raw_os_error()).unwrap_or(libc::EIO)
}

pub fn check(code: c_int) -> Result<()> {
    match code {
        0 => Ok(()),
        code => Err(aelmdb::Error::from_err_code(code).into()),
    }
}

/// Runs the body of a function that C has called.
pub fn boundary(body: impl FnOnce() -> Result<()>) -> c_int {
    let failure = match panic::catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return 0,
        Ok(Err(failure)) => failure,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref().copied()).unwrap_or("a panic");
            Failure::new(ffi::MDB_PROBLEM, format_args!("an internal error: {text}"))
        }
    };
    let mut text = [0; TEXT_SIZE];
    let fits = |&len: &usize| failure.text.is_char_boundary(len);
    let len = (0..TEXT_SIZE).rfind(fits).unwrap_or(0);
    text[..len].copy_from_slice(&failure.text.as_bytes()[..len]);
    LAST_TEXT.set(text);
    failure.code
}

#[unsafe(no_mangle)]
extern "C" fn mdb_sync_errmsg() -> *const c_char {
    LAST_TEXT.with(Cell::as_ptr).cast()
}

#[unsafe(no_mangle)]
extern "C" fn mdb_sync_strerror(code: c_int) -> *const c_char {
    let text = match code {
        BAD_MESSAGE => c"MDB_SYNC_BAD_MESSAGE: The peer broke the protocol",
        TOO_MANY_ROUNDS => c"MDB_SYNC_TOO_MANY_ROUNDS: The reconciliation took too many rounds",
        CLOSED => c"MDB_SYNC_CLOSED: The connection is closed",
        PEER_FAILED => c"MDB_SYNC_PEER_FAILED: The peer gave up",
        REFUSED => c"MDB_SYNC_REFUSED: The request was refused",
        // SAFETY: it takes any code.
        _ => return unsafe { ffi::mdb_strerror(code) },
    };
    text.as_ptr()
}
