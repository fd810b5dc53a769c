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
pub mod feed;
mod flags;
pub mod integrity;
mod range;
pub mod rsos;
mod stat;
mod state;
mod support;
mod transaction;
mod val;

use aelmdb_sys as ffi;

pub use bounds::{KeyRange, KeyValue, Pivot};
pub use cursor::{Cursor, Editor, Iter, IterDup, RoCursor, RwCursor};
pub use database::Database;
pub use environment::{Environment, EnvironmentBuilder, Flusher, Interrupter, SoleOpener, Stop};
pub use error::{Error, Result};
pub use flags::{DatabaseFlags, EnvironmentFlags, WriteFlags};
pub use range::RangeIter;
pub use stat::{Info, Stat};
pub use transaction::{
    ForeignTransaction, InactiveTransaction, OwnedRoTransaction, RoTransaction, RwTransaction,
    Transaction,
};

/// The operations that [`Cursor::get`] takes, under their names in the C interface.
pub mod cursor_op {
    pub use aelmdb_sys::{
        MDB_FIRST, MDB_FIRST_DUP, MDB_GET_BOTH, MDB_GET_BOTH_RANGE, MDB_GET_CURRENT,
        MDB_GET_MULTIPLE, MDB_LAST, MDB_LAST_DUP, MDB_NEXT, MDB_NEXT_DUP, MDB_NEXT_MULTIPLE,
        MDB_NEXT_NODUP, MDB_PREV, MDB_PREV_DUP, MDB_PREV_MULTIPLE, MDB_PREV_NODUP, MDB_SET,
        MDB_SET_KEY, MDB_SET_RANGE,
    };
}

#[cfg(doctest)]
mod must_not_compile;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
mod readme {}
