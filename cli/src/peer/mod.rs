//! Reconciling with, and copying to and from, a store at the other end of two pipes.

mod batch;
mod client;
mod differences;
mod error;
mod family;
mod fields;
mod frame;
mod greeting;
mod link;
mod meter;
mod process;
mod route;
mod server;
mod transfer;

pub use client::{Client, Traffic};
pub use differences::IdList;
pub use route::{RemoteShell, Route};
pub use server::{Server, Untold};
