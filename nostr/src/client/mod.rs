//! The NIP-77 client: compares a store with a relay, and copies the differences.

mod auth;
mod dial;
mod fetch;
mod incomplete;
mod options;
mod pull;
mod push;
mod reconcile;
mod relay;
mod reply;
mod split;
mod sync;

pub use options::{ClientOptions, SyncOptions};
pub use sync::Client;
