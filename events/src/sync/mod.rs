//! Reconciling two stores over a pair of byte streams, and copying what each lacks.

mod batch;
mod differences;
mod fields;
mod frame;
mod link;
mod options;
mod peer;
mod server;
mod transfer;

pub use differences::{Collector, Differences, IdList};
pub use peer::{Direction, Peer, SyncOptions, Synced, Traffic};
pub use server::serve;
