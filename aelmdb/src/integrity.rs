//! The check of a whole file: [`Environment::check_file`].
//!
//! Other calls trust the pages of a file, so check one from a stranger before any of them. Under
//! [`UNTRUSTED`](crate::EnvironmentFlags::UNTRUSTED) they check each page that they reach.
//!
//! ```
//! use aelmdb::integrity::KeyOrder;
//! use aelmdb::{Environment, EnvironmentFlags};
//!
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path();
//! # drop(Environment::new().open(path)?);
//! let env = Environment::new().set_flags(EnvironmentFlags::READ_ONLY).open(path)?;
//! let summary = env.check_file(KeyOrder::ByFlags)?;
//! assert_eq!(summary.databases, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::ffi::{CStr, c_uint};
use std::{fmt, mem, slice};

use crate::error::check;
use crate::support::Token;
use crate::{Environment, Error, RoTransaction, Transaction, ffi};

/// The order to which [`Environment::check_file`] holds keys and duplicates.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum KeyOrder {
    /// The one that each database's flags name.
    ByFlags,
    /// Any, for a file whose application has comparators of its own.
    Any,
}

/// What a sound file holds.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The named databases, and the unnamed one unless it only lists those.
    pub databases: u64,
    /// How many of them have a [`Schema`](crate::rsos::Schema).
    pub with_aggregates: u64,
    /// Pages in use, with the two meta pages and those that hold the free list.
    pub used_pages: u64,
    /// Pages that later commits can reuse.
    pub free_pages: u64,
}

/// The part of a file in which a [`Fault`] lies.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Place {
    /// A meta page, or a page that belongs to no tree.
    File,
    /// The list of free pages.
    FreeList,
    /// The unnamed database.
    Unnamed,
    /// The database of this name, which need not be UTF-8.
    Named(Vec<u8>),
}

/// Something wrong with a file. It displays as one line that is safe to print.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Fault {
    /// The database, or other part of the file.
    pub place: Place,
    /// The number of the page, which starts at this number times the page size.
    pub page: u64,
    /// What is wrong, in words that may change between releases.
    pub description: String,
}

/// Why [`Environment::check_file`] did not pass.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum FileError {
    /// The file is not safe to use.
    Damaged(Fault),
    /// Nothing is damaged but an order, which the application's own comparator could explain.
    /// [`KeyOrder::Any`] accepts it.
    OutOfOrder(Fault),
    /// All is sound but that some pages are neither in use nor free. They only waste space.
    Leaked(Fault),
    /// The check could not be made.
    Failed(Error),
}

impl Environment {
    /// Checks the latest snapshot of any LMDB 0.9 or AELMDB file, and returns the first fault.
    ///
    /// Every page must be reached once or be free, nodes must lie inside their pages, keys must be
    /// in order, and overflow runs, depths, counts and aggregates must agree. The check trusts no
    /// byte of the file. It takes linear time, a bit of memory for each page and no database
    /// handles, and does not hold up a writer.
    ///
    /// The call uses a read transaction, so without `NO_TLS` it fails with [`Error::BadRslot`] in
    /// a thread that has one.
    pub fn check_file(&self, order: KeyOrder) -> Result<Summary, FileError> {
        self.check_with(order, 0)
    }

    /// As [`check_file`](Self::check_file), but accepts any stored aggregates. A file that
    /// passes only this has sound pages, and records that have changed under their sums.
    pub fn check_structure(&self, order: KeyOrder) -> Result<Summary, FileError> {
        self.check_with(order, ffi::MDB_CHECK_ANY_SUMS)
    }

    fn check_with(&self, order: KeyOrder, mut flags: c_uint) -> Result<Summary, FileError> {
        if order == KeyOrder::Any {
            flags |= ffi::MDB_CHECK_ANY_ORDER;
        }
        self.with_ro_txn(|txn| {
            // SAFETY: the report holds only numbers and raw pointers.
            let mut report: ffi::MDB_check = unsafe { mem::zeroed() };
            // SAFETY: the transaction is live.
            match unsafe { ffi::mdb_txn_check(txn.txn(), flags, &mut report) } {
                ffi::MDB_SUCCESS => Ok(Summary {
                    databases: report.mk_databases,
                    with_aggregates: report.mk_aggregated,
                    used_pages: report.mk_used_pages,
                    free_pages: report.mk_free_pages,
                }),
                // SAFETY: the engine has reported a fault, and the transaction is still live.
                ffi::MDB_CORRUPTED => Err(unsafe { reported_fault(&report) }),
                code => Err(Error::from_err_code(code).into()),
            }
        })
    }
}

impl RoTransaction<'_> {
    /// Fails unless all that the transaction has read so far is of its snapshot.
    ///
    /// A writer does not see a reader if either takes no lock, as under `NO_LOCK` or on a read-only
    /// file system, and may reuse the reader's pages after two commits. That is
    /// [`Error::OVERTAKEN`]. Under [`UNTRUSTED`](crate::EnvironmentFlags::UNTRUSTED) the error stays
    /// until the environment is opened again, and damage that was met is [`Error::Corrupted`].
    pub fn ensure_intact(&self) -> crate::Result<()> {
        // SAFETY: the transaction is live.
        check(unsafe { ffi::mdb_txn_intact(self.txn_ref(Token)?.raw) })
    }
}

/// # Safety
/// `mdb_txn_check` put a fault in `report`, and its transaction is live.
unsafe fn reported_fault(report: &ffi::MDB_check) -> FileError {
    let place = match report.mk_place {
        ffi::MDB_PLACE_FREE_LIST => Place::FreeList,
        ffi::MDB_PLACE_UNNAMED => Place::Unnamed,
        ffi::MDB_PLACE_NAMED => {
            let ffi::MDB_val { mv_size, mv_data } = report.mk_name;
            // SAFETY: the name is a key within a page of the snapshot.
            Place::Named(unsafe { slice::from_raw_parts(mv_data.cast::<u8>(), mv_size) }.to_vec())
        }
        _ => Place::File,
    };
    // SAFETY: the text is a string constant.
    let description = unsafe { CStr::from_ptr(report.mk_text) };
    let fault = Fault {
        place,
        page: report.mk_page,
        description: description.to_string_lossy().into_owned(),
    };
    match report.mk_fault {
        ffi::MDB_FAULT_ORDER => FileError::OutOfOrder(fault),
        ffi::MDB_FAULT_LEAK => FileError::Leaked(fault),
        _ => FileError::Damaged(fault),
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Place::File => f.write_str("file"),
            Place::FreeList => f.write_str("free list"),
            Place::Unnamed => f.write_str("unnamed database"),
            Place::Named(name) => {
                f.write_str("database ")?;
                name.utf8_chunks().try_for_each(|chunk| {
                    let (text, rest) = (chunk.valid(), chunk.invalid());
                    write!(f, "{}{}", text.escape_debug(), rest.escape_ascii())
                })
            }
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: page {}: {}",
            self.place, self.page, self.description
        )
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            FileError::Damaged(fault) | FileError::Leaked(fault) => fault.fmt(f),
            FileError::OutOfOrder(fault) => write!(
                f,
                "{fault}; if the application has its own comparator, check with KeyOrder::Any"
            ),
            FileError::Failed(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for FileError {}

impl From<Error> for FileError {
    fn from(error: Error) -> FileError {
        FileError::Failed(error)
    }
}
