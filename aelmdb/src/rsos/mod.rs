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
//!
//! # Comparing two sets
//!
//! Equal ranges have equal aggregates, so splitting those that differ leads to the differences.
//! [`View::walk`] answers a batch of such queries in one pass.
//!
//! ```
//! use std::ops::Bound::{self, Excluded, Included, Unbounded};
//!
//! use aelmdb::rsos::{Entries, HashSum, Schema, View};
//! use aelmdb::{DatabaseFlags, Environment};
//!
//! type Set<'txn> = View<'txn, (Entries, HashSum)>;
//! type Part<'txn> = (Bound<&'txn [u8]>, Bound<&'txn [u8]>);
//!
//! /// Cuts all keys into ranges that each hold a sixteenth of `ours`, and returns those in which
//! /// `theirs` differs. If `ours` is empty, there is one range.
//! fn differing<'txn>(ours: Set<'txn>, theirs: Set<'_>) -> aelmdb::Result<Vec<Part<'txn>>> {
//!     let (mut found, mut lower) = (Vec::new(), Unbounded);
//!     for part in ours.window(..)?.split(16) {
//!         let next_key = ours.select(part.ranks().end)?.map(|(key, _)| key);
//!         let range = (lower, next_key.map_or(Unbounded, Excluded));
//!         if part.aggregate()? != theirs.aggregate(range)? {
//!             found.push(range);
//!         }
//!         lower = next_key.map_or(Unbounded, Included);
//!     }
//!     Ok(found)
//! }
//!
//! let dir = tempfile::tempdir()?;
//! let env = Environment::new().set_max_dbs(2).open(dir.path())?;
//! let create = |name| env.create_agg_db(Some(name), DatabaseFlags::empty(), Schema::new());
//! let (empty, full) = (create("empty")?, create("full")?);
//! env.with_rw_txn(|txn| full.insert(txn, "key", [7; 32]))?;
//!
//! let txn = env.begin_ro_txn()?;
//! assert_eq!(differing(empty.view(&txn)?, full.view(&txn)?)?, [(Unbounded, Unbounded)]);
//! assert!(differing(full.view(&txn)?, full.view(&txn)?)?.is_empty());
//! Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod aggregate;
mod check;
mod cuts;
mod database;
mod digests;
mod ensure;
mod iter;
mod page_sums;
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
pub use page_sums::{PageSums, SummedView};
pub use schema::{
    Components, Digests, Entries, HasEntries, HasHashSum, HasKeys, HashSlice, HashSum, Keys,
    Schema, StoredSchema,
};
pub use sum::{HASH_SIZE, Sum};
pub use view::View;
pub use walk::{KeyRef, Point, Walk};
pub use window::{Split, Window};
