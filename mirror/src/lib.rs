#![doc = include_str!("../README.md")]

mod catalogue;
mod change;
mod destination;
mod diff;
mod digests;
mod error;
mod greeting;
mod health;
mod index;
mod link;
mod message;
mod order;
mod reader;
mod request;
mod session;
mod snapshot;
mod source;
mod span;

pub use change::{Change, Difference, Summary};
pub use diff::{Changes, Differences, diff};
pub use error::{Error, Result};
pub use greeting::GREETING;
#[doc(hidden)]
pub use health::diagnose;
pub use request::{Request, Role};
pub use session::Session;
pub use snapshot::Snapshot;

/// A key and its value.
type Record<'a> = (&'a [u8], &'a [u8]);

/// The name of a database; `None` for the unnamed one.
type Name = Option<Vec<u8>>;
