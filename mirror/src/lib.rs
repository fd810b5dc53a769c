#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod answers;
mod attachment;
mod catalogue;
mod change;
mod connection;
mod destination;
mod diff;
mod digests;
mod error;
mod files;
mod greeting;
mod health;
mod history;
mod index;
mod job;
mod landmarks;
mod link;
mod listing;
mod message;
mod order;
mod reader;
mod request;
mod sequence;
mod session;
mod snapshot;
mod source;
mod span;
mod sums;

pub use aelmdb::Stop;
pub use aelmdb::feed::{Change, Difference};
pub use attachment::Attachment;
pub use change::{Scan, Summary};
pub use connection::Connection;
pub use diff::{Changes, Differences, diff};
pub use error::{Error, Result};
pub use files::{Location, Status};
pub use greeting::GREETING;
pub use health::diagnose;
pub use history::{History, Moment, Overview, Restore, Run};
pub use job::{Listing, Mirror, Report, Tracking, Transport};
pub use request::{Request, Role};
pub use session::Session;
pub use snapshot::Snapshot;

/// A key and its value.
type Record<'a> = (&'a [u8], &'a [u8]);

/// The name of a database; `None` for the unnamed one.
type Name = Option<Vec<u8>>;
