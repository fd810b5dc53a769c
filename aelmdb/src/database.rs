//! Database handles.

use crate::ffi;

/// A handle to one of an environment's databases.
///
/// Using it with another environment, after it was closed or dropped, or after the transaction
/// that opened it was aborted, fails with [`Error::BadDbi`](crate::Error::BadDbi).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Database {
    pub(crate) env_id: u64,
    pub(crate) dbi: ffi::MDB_dbi,
    /// The engine gives a `dbi` to one database after another, and numbers them.
    pub(crate) serial: std::ffi::c_uint,
}

impl Database {
    /// The handle of the C interface.
    pub fn dbi(&self) -> ffi::MDB_dbi {
        self.dbi
    }
}
