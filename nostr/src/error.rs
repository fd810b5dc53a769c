//! The error type.

use std::io;

use aelmdb_events::text::printable;

/// The result of a call to this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A relay's text is shown with its control characters escaped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store failed.
    #[error(transparent)]
    Store(aelmdb_events::Error),
    /// A filter, a key or an event is malformed or forged, as described here.
    #[error("{0}")]
    Invalid(String),
    /// The relay can't be reached, at first or after it has hung up.
    #[error("{}", printable(.0))]
    Unreachable(String),
    /// The relay has refused for good, or has not accepted who we are.
    #[error("{}", printable(.0))]
    Refused(String),
    /// The relay asks who we are, and there is no [signer](crate::ClientOptions::signer).
    #[error("{}", printable(.0))]
    NoSigner(String),
    /// The relay is silent, keeps limiting our rate or has an error of its own. It may recover.
    #[error("{}", printable(.0))]
    Unavailable(String),
    /// The relay has broken the protocol or has sent forged events.
    #[error("{}", printable(.0))]
    Protocol(String),
    /// The store holds ids under other times than their signed events have.
    #[error("{0}")]
    Conflict(String),
    /// The server could not start a thread for a client.
    #[error("cannot take a client: {0}")]
    CannotAccept(io::Error),
    /// A [`Stop`](aelmdb::Stop) was requested.
    #[error("interrupted")]
    Stopped,
    /// The relay may have events that it does not list.
    #[error("{}", printable(.0))]
    Incomplete(String),
}

impl From<aelmdb_events::Error> for Error {
    fn from(error: aelmdb_events::Error) -> Self {
        match error.root_cause() {
            aelmdb_events::Error::Stopped => Self::Stopped,
            _ => Self::Store(error),
        }
    }
}

impl Error {
    pub(crate) fn invalid(reason: impl ToString) -> Self {
        Self::Invalid(reason.to_string())
    }
}

/// Fails with [`Error::Invalid`] unless the condition holds.
pub fn require(condition: bool, otherwise: &str) -> Result<()> {
    match condition {
        true => Ok(()),
        false => Err(Error::invalid(otherwise)),
    }
}
