//! What a client or a server tells its caller while it works.

use std::sync::{Mutex, PoisonError};

use crate::error::Error;
use crate::summary::Summary;

/// News for the callback of a [`Client`](crate::Client) or a [`Server`](crate::Server). The work
/// waits for the callback, so return soon.
#[derive(Debug)]
#[non_exhaustive]
pub enum Report<'a> {
    /// The client begins to look for the differences.
    Comparing,
    /// The client copies events. The first such report has none done.
    #[non_exhaustive]
    Copying {
        /// The events that have been dealt with, in both directions.
        done: u64,
        /// The events to copy.
        total: u64,
    },
    /// The client goes on without authentication, for this reason, which is safe to print.
    Unauthenticated(&'a str),
    /// An error is about to end the sync. What it has copied so far is kept.
    CutShort(&'a Summary),
    /// The server has failed one client, and goes on. No client is told the cause.
    ServerError(&'a Error),
    /// The client goes on by paging through all the relay's matches, which is far slower than
    /// NIP-77. The sentence says why, and is safe to print.
    Paging(&'a str),
}

pub type Reporter<'a> = dyn Fn(Report<'_>) + Send + Sync + 'a;

/// Lets several threads report.
pub fn shared(report: impl FnMut(Report<'_>) + Send) -> impl Fn(Report<'_>) + Send + Sync {
    let report = Mutex::new(report);
    move |news| report.lock().unwrap_or_else(PoisonError::into_inner)(news)
}
