//! The integrity check.

use std::fmt;

use crate::error::check;
use crate::transaction::resolve;
use crate::{Database, Error, Transaction, ffi};

/// Why [`Database::check_aggregates`] did not pass.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum CheckError {
    /// A page holds an aggregate that differs from the records beneath it, or is malformed.
    #[non_exhaustive]
    Page {
        /// The number of the page, which starts at this number times the page size.
        page: u64,
    },
    /// The record that describes the database differs from its tree.
    DatabaseRecord,
    /// The check could not be made.
    Failed(Error),
}

// By hand: a derive macro would make programs that switch to this crate update their `syn`.
impl fmt::Display for CheckError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            CheckError::Page { page } => {
                write!(f, "page {page} does not agree with the records beneath it")
            }
            CheckError::DatabaseRecord => {
                f.write_str("the database's own record does not agree with its tree")
            }
            CheckError::Failed(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for CheckError {}

impl From<Error> for CheckError {
    fn from(error: Error) -> CheckError {
        CheckError::Failed(error)
    }
}

impl Database {
    /// Reads every record and compares the result with every stored aggregate. A plain database
    /// passes. [`convert`](Self::convert) to the same schema repairs wrong aggregates.
    pub fn check_aggregates(self, txn: &impl Transaction) -> Result<(), CheckError> {
        let db = resolve(txn, self)?;
        let mut page = 0;
        // SAFETY: the transaction is live.
        match check(unsafe { ffi::mdb_agg_check(db.txn.raw, db.dbi, &mut page) }) {
            Err(Error::Corrupted) if page == 0 => Err(CheckError::DatabaseRecord),
            Err(Error::Corrupted) => Err(CheckError::Page { page }),
            result => Ok(result?),
        }
    }
}
