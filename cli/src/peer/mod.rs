//! Reconciling with, and copying to and from, a store at the other end of two pipes.

mod batch;
mod client;
mod error;
mod fields;
mod frame;
mod greeting;
mod link;
mod process;
mod server;

pub use client::{Client, Traffic};
pub use server::{Server, Untold};
