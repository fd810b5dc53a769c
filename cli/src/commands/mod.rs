//! One module for each subcommand.

pub mod check;
pub mod completions;
pub mod demo;
pub mod diff;
mod diff_environments;
pub mod export;
pub mod history;
pub mod import;
pub mod man;
pub mod mirror;
pub mod restore;
pub mod serve;
pub mod stat;
pub mod status;
pub mod sync;
pub mod track;
