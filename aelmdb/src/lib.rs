//! AELMDB is LMDB with the count and hash sum of every subtree kept in its branch pages.
//!
//! The crate root has the API of `lmdb-rkv` 0.14 and opens the same files. The [`rsos`] module adds
//! range counts, ranks and range sums, each in time proportional to the height of the tree.
//!
//! ```
//! use aelmdb::rsos::{Entries, Schema};
//! use aelmdb::{DatabaseFlags, Environment, Transaction};
//!
//! # let dir = tempfile::tempdir()?;
//! let env = Environment::new().open(dir.path())?;
//! let db = env.create_agg_db(None, DatabaseFlags::empty(), Schema::<Entries>::new())?;
//!
//! let mut txn = env.begin_rw_txn()?;
//! for n in 0..1000 {
//!     db.insert(&mut txn, format!("user/{n:04}"), "")?;
//! }
//! txn.commit()?;
//!
//! let txn = env.begin_ro_txn()?;
//! let users = db.view(&txn)?;
//! assert_eq!(users.count("user/0100".."user/0350")?, 250);
//! assert_eq!(users.select(700)?.unwrap().0, b"user/0700");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bounds;
mod cursor;
mod database;
mod environment;
mod error;
mod flags;
mod integers;
pub mod integrity;
pub mod rsos;
mod stat;
mod transaction;
mod val;

use aelmdb_sys as ffi;

pub use bounds::{KeyRange, KeyValue, Pivot};
pub use cursor::{Cursor, Iter, IterDup, RangeIter, RoCursor, RwCursor};
pub use database::Database;
pub use environment::{Environment, EnvironmentBuilder};
pub use error::{Error, Result};
pub use flags::{DatabaseFlags, EnvironmentFlags, WriteFlags};
pub use stat::{Info, Stat};
pub use transaction::{
    InactiveTransaction, OwnedRoTransaction, RoTransaction, RwTransaction, Transaction,
};

/// A key and its value.
pub(crate) type Record<'txn> = (&'txn [u8], &'txn [u8]);

mod private {
    /// The argument of trait methods that other crates can neither call nor override.
    #[derive(Debug)]
    pub struct Token;
}

/// Gives a handle the plain `Debug` output and the unwind safety that it has in `lmdb-rkv`.
/// No handle runs a caller's code while its own state is half changed.
macro_rules! opaque_handle {
    ($name:ident $(<$lifetime:lifetime>)?) => {
        impl std::fmt::Debug for $name $(<$lifetime>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish()
            }
        }
        impl std::panic::UnwindSafe for $name $(<$lifetime>)? {}
        impl std::panic::RefUnwindSafe for $name $(<$lifetime>)? {}
    };
}
use opaque_handle;

/// Locks a mutex whose data no panic can leave half changed.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}

#[cfg(doctest)]
mod must_not_compile;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../../docs/rust.md")]
#[doc = include_str!("../../docs/migration.md")]
mod manual {}
