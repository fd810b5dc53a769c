//! The NIP-77 client: compares a store with a relay, and copies the differences.

mod auth;
mod dating;
mod dial;
mod fetch;
mod find;
mod incomplete;
mod listing;
mod offer;
mod options;
mod ours;
mod page;
mod pull;
mod push;
mod reconcile;
mod relay;
mod reply;
mod request;
mod shortfall;
mod split;
mod survey;
mod sync;

pub use options::{ClientOptions, SyncOptions};
pub use sync::Client;
