//! The differences of two sides that this process can read.

mod databases;
mod merger;
mod narrowing;
mod snapshots;

pub use databases::{Changes, diff};
pub use snapshots::Differences;
