#![doc = include_str!("../README.md")]
#![cfg_attr(
    not(any(feature = "heed-0-20", feature = "heed-0-22", feature = "heed-0-23")),
    allow(dead_code, unused_macros, reason = "no type has the traits")
)]

mod database;
mod env;
mod exports;
mod opening;
mod probe;
mod ranked;
mod sealed;
mod versions;

pub use aelmdb;
pub use database::DatabaseExt;
pub use env::EnvExt;
pub use ranked::RankIter;
