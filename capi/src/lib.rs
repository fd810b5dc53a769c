//! The functions of `include/aelmdb_sync.h`, which documents them.
//!
//! Each relies on what that header asks of its caller: a pointer is null or leads to what it says,
//! one thread at a time uses a handle, and LMDB's own rules are kept. The `SAFETY` comments call
//! this the header's contract.
#![cfg(unix)]

mod arguments;
mod callbacks;
mod descriptor;
mod failure;
mod mirror;
mod negentropy;
mod records;
