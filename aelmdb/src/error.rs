//! The error type.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_int};
use std::sync::Mutex;
use std::{fmt, io};

use crate::ffi;
use crate::support::lock;

/// The result of an operation on an environment.
pub type Result<T> = std::result::Result<T, Error>;

macro_rules! errors {
    ($($(#[$doc:meta])* $variant:ident = $code:ident,)*) => {
        /// Why an operation failed.
        ///
        /// The variants are those of `lmdb-rkv`, so that an exhaustive `match` written for it
        /// compiles. This crate's own errors are constants, such as [`Error::ALREADY_OPEN`], which
        /// also work as patterns.
        #[derive(Clone, Copy, Eq, Hash, PartialEq)]
        pub enum Error {
            $($(#[$doc])* $variant,)*
            /// Any other code: the operating system's if positive.
            Other(c_int),
        }

        impl Error {
            fn variant_name(self) -> &'static str {
                match self {
                    $(Error::$variant => stringify!($variant),)*
                    Error::Other(_) => "Other",
                }
            }

            /// The error that a code of the C interface stands for.
            #[cold]
            pub fn from_err_code(err_code: c_int) -> Error {
                match err_code {
                    $(ffi::$code => Error::$variant,)*
                    code => Error::Other(code),
                }
            }

            /// The code of this error in the C interface.
            pub fn to_err_code(&self) -> c_int {
                match *self {
                    $(Error::$variant => ffi::$code,)*
                    Error::Other(code) => code,
                }
            }
        }
    };
}

errors! {
    /// The key, or the key with this value, is already there.
    KeyExist = MDB_KEYEXIST,
    /// There is no such record or database.
    NotFound = MDB_NOTFOUND,
    /// A page is missing, which means that the file is damaged.
    PageNotFound = MDB_PAGE_NOTFOUND,
    /// A page holds what it should not.
    Corrupted = MDB_CORRUPTED,
    /// The environment failed for good and must be opened again.
    Panic = MDB_PANIC,
    /// The data file or the lock file has a format that this version can't use.
    VersionMismatch = MDB_VERSION_MISMATCH,
    /// The file is no LMDB file, or a path or name holds a NUL byte.
    Invalid = MDB_INVALID,
    /// The data has reached the size of the map.
    MapFull = MDB_MAP_FULL,
    /// As many named databases are open as the environment allows.
    DbsFull = MDB_DBS_FULL,
    /// Every reader slot is taken.
    ReadersFull = MDB_READERS_FULL,
    /// Too many environments are open (Windows only).
    TlsFull = MDB_TLS_FULL,
    /// The transaction has changed too many pages.
    TxnFull = MDB_TXN_FULL,
    /// The tree is deeper than a cursor can follow.
    CursorFull = MDB_CURSOR_FULL,
    /// A page had less room than the engine expected.
    PageFull = MDB_PAGE_FULL,
    /// Another process grew the data past the end of this process's map.
    MapResized = MDB_MAP_RESIZED,
    /// The operation does not suit the database's flags or schema.
    Incompatible = MDB_INCOMPATIBLE,
    /// This thread already has a read transaction, and the environment lacks `NO_TLS`.
    BadRslot = MDB_BAD_RSLOT,
    /// The transaction has failed or has a child, or can't have one.
    BadTxn = MDB_BAD_TXN,
    /// A key, value or name has a size that the database can't take.
    BadValSize = MDB_BAD_VALSIZE,
    /// The database handle is closed, or belongs to another environment.
    BadDbi = MDB_BAD_DBI,
}

// LMDB keeps -30799 to -30600 for itself and counts up from the first.
impl Error {
    /// This process has the environment open with options that don't suit, or another lock file.
    pub const ALREADY_OPEN: Error = Error::Other(-30599);
    /// The map can't be resized, because a transaction of this process is using it.
    pub const MAP_IN_USE: Error = Error::Other(-30598);
    /// The call would wait for ever for this thread's own write transaction.
    pub const WOULD_DEADLOCK: Error = Error::Other(-30597);
    /// A transaction can move between threads only if the environment has `NO_TLS`.
    pub const NEEDS_NO_TLS: Error = Error::Other(-30596);
    /// Two transactions that must be of one environment are not.
    pub const OTHER_ENVIRONMENT: Error = Error::Other(-30595);
    /// A file's first aggregate database is refused, since a process that may run LMDB 0.9.x has
    /// the file open and would misread it.
    pub const NOT_ALONE: Error = Error::Other(ffi::MDB_NOT_ALONE);
    /// A writer that does not see this reader may have reused its pages. See
    /// [`ensure_intact`](crate::RoTransaction::ensure_intact).
    pub const OVERTAKEN: Error = Error::Other(ffi::MDB_OVERTAKEN);
    /// The environment is [interrupted](crate::Environment::set_interrupt), and the transaction
    /// has failed.
    pub const INTERRUPTED: Error = Error::Other(libc::EINTR);
    /// The engine has met a state that should not be, which damage can cause.
    pub const PROBLEM: Error = Error::Other(ffi::MDB_PROBLEM);

    pub(crate) const INVALID_ARGUMENT: Error = Error::Other(libc::EINVAL);

    pub(crate) fn from_io(error: io::Error) -> Error {
        error.raw_os_error().map_or(Error::Invalid, Error::Other)
    }

    fn message(self) -> String {
        let code = self.to_err_code();
        match self {
            Error::ALREADY_OPEN => {
                "the environment is already open in this process, in a way that can't be shared"
                    .into()
            }
            Error::MAP_IN_USE => "the map can't be resized while a transaction is open".into(),
            Error::WOULD_DEADLOCK => "this thread already has a write transaction".into(),
            Error::NEEDS_NO_TLS => "the environment was not opened with NO_TLS".into(),
            Error::OTHER_ENVIRONMENT => "the transactions are of different environments".into(),
            _ if has_engine_text(code) => {
                // SAFETY: for these codes the engine returns a string that lasts.
                let text = unsafe { CStr::from_ptr(ffi::mdb_strerror(code)) };
                text.to_string_lossy().into_owned()
            }
            // Not mdb_strerror: for these it may return a buffer that the next call overwrites.
            _ => io::Error::from_raw_os_error(code)
                .to_string()
                .replace(&format!(" (os error {code})"), ""),
        }
    }
}

/// Shows a variant or constant by its name in the source, and other codes as `lmdb-rkv` does.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Error::ALREADY_OPEN => f.write_str("ALREADY_OPEN"),
            Error::MAP_IN_USE => f.write_str("MAP_IN_USE"),
            Error::WOULD_DEADLOCK => f.write_str("WOULD_DEADLOCK"),
            Error::NEEDS_NO_TLS => f.write_str("NEEDS_NO_TLS"),
            Error::OTHER_ENVIRONMENT => f.write_str("OTHER_ENVIRONMENT"),
            Error::NOT_ALONE => f.write_str("NOT_ALONE"),
            Error::OVERTAKEN => f.write_str("OVERTAKEN"),
            Error::Other(ffi::MDB_PROBLEM) => f.write_str("Other(MDB_PROBLEM)"),
            Error::Other(code) => f.debug_tuple("Other").field(&code).finish(),
            variant => f.write_str(variant.variant_name()),
        }
    }
}

/// Whether `mdb_strerror` has a constant text for the code. On Windows that includes the `errno`
/// values that the engine returns, which as system codes would mean something else.
fn has_engine_text(code: c_int) -> bool {
    use libc::{EACCES, EBUSY, EINTR, EINVAL, ENOENT, ENOMEM, ENOSPC};
    matches!(code, 0 | ffi::MDB_NOT_ALONE | ffi::MDB_OVERTAKEN)
        || (ffi::MDB_KEYEXIST..=ffi::MDB_LAST_ERRCODE).contains(&code)
        || (cfg!(windows)
            && matches!(
                code,
                EACCES | EBUSY | EINTR | EINVAL | ENOENT | ENOMEM | ENOSPC
            ))
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message())
    }
}

// By hand, because programs written for lmdb-rkv call `description`.
impl std::error::Error for Error {
    fn description(&self) -> &str {
        static MESSAGES: Mutex<BTreeMap<c_int, &str>> = Mutex::new(BTreeMap::new());
        lock(&MESSAGES)
            .entry(self.to_err_code())
            .or_insert_with(|| self.message().leak())
    }
}

/// Turns a return code into a result.
#[inline]
pub(crate) fn check(code: c_int) -> Result<()> {
    match code {
        ffi::MDB_SUCCESS => Ok(()),
        code => Err(Error::from_err_code(code)),
    }
}

/// Turns [`Error::NotFound`] into `None`.
#[inline]
pub(crate) fn found<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::NotFound) => Ok(None),
        result => result.map(Some),
    }
}
