//! Compiles the AELMDB engine and links it, with `aelmdb_` before each symbol.
//!
//! Use the `aelmdb` crate, or `aelmdb-sys` for raw bindings. The build script of a crate that
//! depends on this one finds the patched sources and headers in `DEP_AELMDB_INCLUDE`, and LMDB's
//! unpatched sources in `DEP_AELMDB_UPSTREAM`.
#![no_std]
