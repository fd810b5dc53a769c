#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod canonical;
mod client;
mod cores;
mod error;
mod filter;
mod message;
mod reason;
mod report;
#[cfg(test)]
mod samples;
mod scan;
mod server;
mod signed;
mod signer;
mod socket;
mod summary;

pub use aelmdb::Stop;
pub use aelmdb_events::{Differences, Direction, Traffic};
pub use client::{Client, ClientOptions, SyncOptions};
pub use error::{Error, Result};
pub use filter::Filter;
pub use report::Report;
pub use server::{Server, ServerOptions};
pub use signed::Signatures;
pub use signer::{SecretKey, Signer};
pub use summary::Summary;
