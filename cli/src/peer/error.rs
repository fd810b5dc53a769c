//! The ways in which a connection fails.

use std::io;
use std::time::Duration;

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the peer closed the connection")]
    Closed,
    /// Says how the command that led to the peer ended.
    #[error("the peer closed the connection ({0})")]
    Ended(String),
    #[error("the peer was silent for {0:?}; if it is only slow, raise --timeout at both ends")]
    Silent(Duration),
    #[error(
        "the peer is not `{expected}`: it began with {found}; nothing else may write to its standard output"
    )]
    Stranger {
        expected: &'static str,
        found: String,
    },
    #[error("garbled data from the peer: {0}")]
    Garbled(String),
    #[error("bad peer: {0}")]
    Protocol(String),
    #[error("the peer's aelmdb is too old to mirror or compare environments; upgrade it")]
    TooOld,
    #[error("interrupted")]
    Interrupted,
    #[error("the peer reports: {0}")]
    Reported(String),
    #[error("the connection failed: {0}")]
    Io(io::Error),
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
        let error = match error.downcast() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        match error.kind() {
            BrokenPipe | ConnectionReset | UnexpectedEof => Self::Closed,
            _ => Self::Io(error),
        }
    }
}

impl From<LinkError> for io::Error {
    fn from(error: LinkError) -> Self {
        let kind = match error {
            LinkError::Closed => io::ErrorKind::BrokenPipe,
            LinkError::Silent(_) => io::ErrorKind::TimedOut,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}
