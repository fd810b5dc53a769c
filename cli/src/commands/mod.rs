//! One module for each subcommand.

pub mod check;
pub mod completions;
pub mod demo;
pub mod diff;
pub mod export;
pub mod import;
pub mod man;
mod pair;
pub mod serve;
pub mod stat;
pub mod sync;

/// The exit statuses of diff(1).
pub enum Exit {
    Success = 0,
    /// The stores differ, or the file is damaged.
    Mismatch = 1,
    Trouble = 2,
}
