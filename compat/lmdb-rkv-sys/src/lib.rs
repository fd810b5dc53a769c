//! `aelmdb-sys` under the name of `lmdb-rkv-sys` 0.11.
#![no_std]

pub use aelmdb_sys::*;
