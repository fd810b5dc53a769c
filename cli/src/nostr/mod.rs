//! Nostr: signed events, and NIP-77 as a client and as a server.

pub mod client;
mod cores;
mod filter;
mod message;
#[cfg(test)]
mod samples;
mod scan;
pub mod server;
mod signed;
mod socket;

pub use signed::{is_signed, verify};

/// The most bytes in a Negentropy message that we send. As hex it fits the 128 KiB that strfry takes.
const FRAME_LIMIT: usize = 60_000;
