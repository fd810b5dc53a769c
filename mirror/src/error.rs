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
    Database(aelmdb::Error),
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
         application's own, which can't be mirrored or compared, unless the file is damaged"
    )]
    Order(String),
    /// The totals differed even with full-width hashes, so nothing was committed.
    /// [Verifying](crate::Request::verify) is the cure.
    #[error(
        "the records received for {0} don't add up to the source's totals, so one end is \
         damaged: `aelmdb mirror --verify` mends the destination, or shows that it is the source"
    )]
    Mismatch(String),
    /// A writer that does not see our reader may have reused the pages that were read. Nothing was
    /// committed, and another try may succeed.
    #[error(
        "it changed while it was read, since its writer does not see our reader: one of the two \
         takes no lock (MDB_NOLOCK, a read-only mount, or a lock file that is missing or that we \
         may not write)"
    )]
    Overtaken,
    /// This end's file is damaged, as described here.
    #[error("the file is damaged: {0}")]
    Damaged(String),
    /// [`if_unchanged`](crate::Request::if_unchanged) or
    /// [`max_delete`](crate::Request::max_delete) has stopped the run, for this reason.
    #[error("{0}")]
    Guarded(String),
    /// The request can't be carried out on these environments or machines.
    #[error("{0}")]
    Unsupported(String),
}

impl From<aelmdb::Error> for Error {
    fn from(error: aelmdb::Error) -> Error {
        match error {
            aelmdb::Error::OVERTAKEN => Error::Overtaken,
            error => Error::Database(error),
        }
    }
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
