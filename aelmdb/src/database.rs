//! Database handles.

use crate::private::Token;
use crate::{KeyRange, RangeIter, Result, Transaction, ffi};

/// A handle to one of an environment's databases.
///
/// Using it with another environment, after it was closed or dropped, or after the transaction
/// that opened it was aborted, fails with [`Error::BadDbi`](crate::Error::BadDbi).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Database {
    pub(crate) dbi: ffi::MDB_dbi,
    /// Unique in the process, whereas the engine reuses a `dbi`.
    pub(crate) serial: u64,
}

impl Database {
    /// The handle of the C interface.
    pub fn dbi(&self) -> ffi::MDB_dbi {
        self.dbi
    }

    /// Iterates over the records in a range, from either end. It works on any database.
    ///
    /// ```
    /// # use aelmdb::{Environment, WriteFlags};
    /// # let dir = tempfile::tempdir()?;
    /// # let env = Environment::new().open(dir.path())?;
    /// let db = env.open_db(None)?;
    /// let mut txn = env.begin_rw_txn()?;
    /// for key in ["ant", "bee", "cat", "dog"] {
    ///     txn.put(db, &key, &"", WriteFlags::empty())?;
    /// }
    /// let mut backwards = db.range(&txn, "b".."d")?.rev();
    /// assert_eq!(backwards.next().unwrap()?.0, b"cat");
    /// assert_eq!(backwards.next().unwrap()?.0, b"bee");
    /// assert!(backwards.next().is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range<'txn>(
        self,
        txn: &'txn impl Transaction,
        range: impl KeyRange,
    ) -> Result<RangeIter<'txn>> {
        RangeIter::new(txn.scope(Token)?.target(self)?, &range)
    }
}
