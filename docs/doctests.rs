//! The pages whose Rust examples run as doctests.
#![cfg(doctest)]

#[doc = include_str!("../README.md")]
mod readme {}

#[doc = include_str!("change-feed.md")]
mod change_feed {}

#[doc = include_str!("heed.md")]
mod heed {}

#[doc = include_str!("migration.md")]
mod migration {}

#[doc = include_str!("reconciliation.md")]
mod reconciliation {}

#[doc = include_str!("rust.md")]
mod rust {}
