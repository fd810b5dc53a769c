//! `aelmdb` under the name of `lmdb-rkv` 0.14.

pub use aelmdb::*;
