//! Nostr: signed events, and NIP-77 as a client and as a server.

#[allow(dead_code)]
mod signed;

#[allow(unused_imports)]
pub use signed::verify;
