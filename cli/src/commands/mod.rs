//! One module for each subcommand.

pub mod check;
pub mod completions;
pub mod demo;
pub mod diff;
mod diff_environments;
pub mod export;
pub mod import;
pub mod man;
pub mod mirror;
pub mod pair;
pub mod serve;
pub mod stat;
pub mod sync;
pub mod track;

/// The exit statuses of diff(1).
pub enum Exit {
    Success = 0,
    /// The two sides differ, or the file is damaged.
    Mismatch = 1,
    Trouble = 2,
}
