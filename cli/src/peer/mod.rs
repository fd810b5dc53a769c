//! The other end of two pipes: the command that leads there, time-outs, and reconciling with and
//! copying to and from its store.

mod arrival;
mod batch;
mod client;
mod differences;
mod error;
mod family;
mod fields;
pub mod forced;
mod frame;
mod greeting;
mod link;
mod meter;
mod openssh;
mod process;
mod route;
mod serve_line;
mod server;
pub mod stream;
mod transfer;

pub use arrival::Arrival;
pub use client::{Client, Traffic};
#[cfg(feature = "nostr")]
pub use differences::Collector;
pub use differences::IdList;
pub use error::LinkError;
pub use greeting::Role;
pub use process::Process;
pub use route::{RemoteShell, Route};
pub use server::{Server, Untold};
