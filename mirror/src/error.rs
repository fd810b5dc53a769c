//! The error type.

use std::io;

/// The result of a diff or a mirror.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a diff or a mirror failed. Text that came from the peer has its control characters escaped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// This end's environment failed.
    #[error(transparent)]
    Database(#[from] aelmdb::Error),
    /// A stream failed or timed out, or a callback returned this.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The peer's streams ended, or the session failed earlier.
    #[error("the peer closed the connection")]
    Closed,
    /// The peer gave up, for this reason.
    #[error("the peer reports: {0}")]
    Peer(String),
    /// The peer is another program, has another version, or broke the protocol.
    #[error("bad peer: {0}")]
    Protocol(String),
    /// The destination holds data, and [overwriting](crate::Request::overwrite) was not allowed.
    #[error("the destination holds data and is not known to be a mirror")]
    NotEmpty,
    /// A database, described here, is sorted by a comparator of the application's own.
    #[error(
        "{0} is not in the order that its flags name: it must use a comparator of the \
         application's own, which can't be mirrored or compared"
    )]
    Order(String),
    /// The totals differed even with full-width hashes, so nothing was committed.
    #[error("the records received for {0} don't add up to the source's totals")]
    Mismatch(String),
    /// The request can't be carried out on these environments or machines.
    #[error("{0}")]
    Unsupported(String),
}

impl Error {
    pub(crate) fn protocol(fault: impl Into<String>) -> Error {
        Error::Protocol(fault.into())
    }
}

/// Foreign bytes as text that can't steer a terminal.
pub(crate) fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for c in String::from_utf8_lossy(bytes).chars() {
        if c.is_control() {
            text.extend(c.escape_default());
        } else {
            text.push(c);
        }
    }
    text
}

/// A database as messages name it.
pub(crate) fn describe(name: Option<&[u8]>) -> String {
    match name {
        Some(name) => format!("the database \"{}\"", printable(name)),
        None => "the unnamed database".into(),
    }
}
