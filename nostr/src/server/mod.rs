//! The server: a store as a Nostr relay for syncing, with a thread for each client.

mod archive;
mod authors;
mod census;
mod gate;
mod http;
mod intake;
mod limits;
mod link;
mod listen;
mod options;
mod reconciliations;
mod refusal;
mod remainder;
mod requests;
mod session;
mod shared;

pub use listen::Server;
pub use options::ServerOptions;
