//! The change feed: what differs between two snapshots of one environment, in time that follows
//! the change. The writer may be any program on any LMDB 0.9, with any comparators.
//!
//! A thread can hold two read transactions only if the environment has
//! [`NO_TLS`](crate::EnvironmentFlags::NO_TLS); otherwise the second fails with
//! [`BadRslot`](crate::Error::BadRslot). No page that is freed after a held snapshot can be reused,
//! so **the file grows until you move on**.
//!
//! ```
//! use std::time::Duration;
//!
//! use aelmdb::feed::Change;
//! use aelmdb::{Environment, EnvironmentFlags, WriteFlags};
//!
//! # let dir = tempfile::tempdir()?;
//! let env = Environment::new().set_flags(EnvironmentFlags::NO_TLS).open(dir.path())?;
//! let db = env.open_db(None)?;
//! let old = env.begin_ro_txn()?;
//! env.with_rw_txn(|txn| txn.put(db, &"ada", &"admin", WriteFlags::empty()))?;
//!
//! assert!(env.await_commit(old.commit_id(), Duration::from_secs(1))?);
//! let new = env.begin_ro_txn()?;
//! for difference in new.changes_since(&old)? {
//!     assert_eq!(difference?.change, Change::Added { key: b"ada", value: b"admin" });
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod change;
mod iter;
mod wait;

pub use change::{Change, Difference};
pub use iter::Feed;
