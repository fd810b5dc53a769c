//! The arguments and the output of the commands that talk to Nostr relays and clients.

mod listen;
mod options;
mod relay;

pub use listen::Listen;
pub use options::RelayOptions;
pub use relay::WithRelay;
