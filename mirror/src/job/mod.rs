//! Whole jobs on paths: the sessions, with the care of the files around them.

mod comparison;
mod end;
mod mirror;
mod pace;
mod receiver;
mod report;
mod runs;
mod sender;
mod server;
mod tracking;
mod transport;

pub use comparison::Listing;
pub use mirror::Mirror;
pub use report::Report;
pub use tracking::Tracking;
pub use transport::Transport;
