//! The range-summarizable order-statistics store (RSOS) of E. G. Amparore's paper.
//!
//! A database with a [`Schema`] keeps, for every subtree, any of: the number of records
//! ([`Entries`]), the number of distinct keys ([`Keys`]), and the sum of a 32-byte slice of each
//! record ([`HashSum`]). Every write keeps them right, through whichever API it comes, and every
//! query takes time proportional to the height of the tree. Records that hold no hash can be summed
//! by their [`Digests`].
//!
//! | In the paper | Here |
//! | --- | --- |
//! | Size | [`View::len`] |
//! | Aggregate | [`View::aggregate`] |
//! | Rank, Select | [`View::rank`], [`View::select`] |
//! | Enumerate | [`View::range`] |
//! | Insert, Delete | [`AggDatabase::insert`], [`AggDatabase::delete`] |
//! | Window | [`View::window`] |
//! | SplitByRank | [`Window::split`] |
//!
//! ```
//! use aelmdb::rsos::{Entries, HashSlice, HashSum, Schema, Sum};
//! use aelmdb::{DatabaseFlags, Environment};
//!
//! # let dir = tempfile::tempdir()?;
//! let env = Environment::new().open(dir.path())?;
//! let schema = Schema::<(Entries, HashSum)>::new().hashing(HashSlice::Value(0));
//! let db = env.create_agg_db(None, DatabaseFlags::empty(), schema)?;
//!
//! let mut txn = env.begin_rw_txn()?;
//! db.insert(&mut txn, "a", [1; 32])?;
//! db.insert(&mut txn, "b", [2; 32])?;
//! db.insert(&mut txn, "c", [4; 32])?;
//!
//! let tail = db.view(&txn)?.aggregate("b"..)?;
//! assert_eq!((tail.entries(), tail.sum()), (2, Sum::from_bytes([6; 32])));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod aggregate;
mod check;
mod cuts;
mod database;
mod digests;
mod ensure;
mod iter;
mod schema;
mod sum;
mod view;
mod walk;
mod window;

pub use aggregate::Aggregate;
pub use check::CheckError;
pub use database::AggDatabase;
pub use digests::Secret;
pub use iter::Records;
pub use schema::{
    Components, Digests, Entries, HasEntries, HasHashSum, HasKeys, HashSlice, HashSum, Keys,
    Schema, StoredSchema,
};
pub use sum::{HASH_SIZE, Sum};
pub use view::View;
pub use walk::{KeyRef, Point, Walk};
pub use window::{Split, Window};
