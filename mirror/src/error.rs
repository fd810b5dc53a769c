//! The error type.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

/// The result of a diff or a mirror.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a diff or a mirror failed. Text that came from the peer has its control characters escaped.
///
/// To tell causes apart, match on [`root_cause`](Self::root_cause).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// This end's environment failed.
    #[error(transparent)]
    Database(aelmdb::Error),
    /// A stream or a file failed, or a callback returned this.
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
    /// A database, described here, is sorted by a comparator of the application's own, which a peer
    /// of protocol version 1 can't follow.
    #[error(
        "{0} is not in the order that its flags name, and the peer's aelmdb is too old to follow \
         a comparator of the application's own; upgrade it"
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
    /// There is no environment at this path.
    #[error("no LMDB environment at {}; give its directory or its data file", .0.display())]
    Missing(PathBuf),
    /// The file is of another kind, or can't be opened for another reason that is given here.
    #[error("{0}")]
    CannotOpen(String),
    /// The destination holds data that no mirror has put there, so the two may have been swapped.
    #[error(
        "{} holds data that `aelmdb mirror` did not put there. Check the order, which is SOURCE \
         DEST, or pass --overwrite to replace that data",
        .0.display()
    )]
    NotAMirror(PathBuf),
    /// A file of a [`History`](crate::History) is missing, cut or damaged.
    #[error("{} {fault}{}", file.display(), what_is_left(*last_sound_run))]
    #[non_exhaustive]
    BrokenHistory {
        /// Its path.
        file: PathBuf,
        /// What is wrong with it.
        fault: String,
        /// From a restore: the last run, up to the one that was wanted, that is proven without it.
        last_sound_run: Option<u64>,
    },
    /// Every try was [overtaken](Self::Overtaken).
    #[error(
        "{}. Pause the writer, let it and us use the lock file, or read a snapshot of the file \
         system",
        Error::Overtaken
    )]
    TooBusy,
    /// No byte has moved on a [`Connection`](crate::Connection) for this long.
    #[error("the peer was silent for {0:?}; if it is only slow, raise --timeout at both ends")]
    Silent(Duration),
    /// What came over a [`Connection`](crate::Connection) was not from the expected program.
    #[error("{0}")]
    Garbled(String),
    /// The server only syncs stores.
    #[error("the peer's aelmdb is too old to mirror or compare environments; upgrade it")]
    TooOld,
    /// A [`Stop`](aelmdb::Stop) was requested.
    #[error("interrupted")]
    Stopped,
    /// A server has failed, and its client knows why. Only the client need show it.
    #[error("{0}")]
    ClientWasTold(Box<Error>),
    /// Another error, with where it happened.
    #[error("{context}: {cause}")]
    Context {
        /// The path, or what was being done to it.
        context: String,
        /// What went wrong.
        cause: Box<Error>,
    },
}

fn what_is_left(last_sound_run: Option<u64>) -> String {
    let words = |run| format!("; the last run that can be restored without it is run {run}");
    last_sound_run.map(words).unwrap_or_default()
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
    /// The error itself, without its [`Context`](Self::Context) or
    /// [`ClientWasTold`](Self::ClientWasTold).
    pub fn root_cause(&self) -> &Error {
        match self {
            Error::Context { cause, .. } | Error::ClientWasTold(cause) => cause.root_cause(),
            error => error,
        }
    }

    /// Whether it came from the peer or the streams, and not from this end's files.
    pub fn is_from_link(&self) -> bool {
        use Error::{Closed, Garbled, Io, Peer, Protocol, Silent, Stopped, TooOld};
        // The failure of a file always has a context.
        matches!(
            self,
            Closed | Garbled(_) | Io(_) | Peer(_) | Protocol(_) | Silent(_) | Stopped | TooOld
        )
    }

    /// What a failed read or write of a stream, such as a [`Connection`](crate::Connection), means.
    pub fn from_stream(error: io::Error) -> Error {
        use io::ErrorKind::{
            BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof, WouldBlock,
        };
        let error = match error.downcast() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        match error.kind() {
            UnexpectedEof | BrokenPipe | ConnectionReset | ConnectionAborted => Error::Closed,
            // This is how Unix reports a socket's time-out.
            WouldBlock => io::Error::new(io::ErrorKind::TimedOut, "the peer is silent").into(),
            _ => error.into(),
        }
    }

    /// The reverse of [`from_stream`](Self::from_stream).
    pub(crate) fn into_stream(self) -> io::Error {
        match self {
            Error::Closed => io::Error::new(io::ErrorKind::BrokenPipe, self),
            Error::Silent(_) => io::Error::new(io::ErrorKind::TimedOut, self),
            _ => io::Error::other(self),
        }
    }

    pub(crate) fn is_overtaken(&self) -> bool {
        matches!(self.root_cause(), Error::Overtaken)
    }

    pub(crate) fn context(self, context: impl fmt::Display) -> Error {
        Error::Context {
            context: context.to_string(),
            cause: self.into(),
        }
    }

    /// Names the environment, if it is what failed in a session.
    pub(crate) fn blame(self, environment: impl fmt::Display) -> Error {
        match self {
            Error::Database(_) | Error::Damaged(_) => self.context(environment),
            error => error,
        }
    }

    pub(crate) fn protocol(fault: impl Into<String>) -> Error {
        Error::Protocol(fault.into())
    }

    pub(crate) fn broken_history(file: &Path, fault: String) -> Error {
        Error::BrokenHistory {
            file: file.into(),
            fault,
            last_sound_run: None,
        }
    }

    pub(crate) fn damaged_history(file: &Path, how: &str) -> Error {
        Error::broken_history(file, format!("is damaged: {how}"))
    }

    pub(crate) fn unreadable_history(file: &Path, cause: io::Error) -> Error {
        Error::broken_history(file, format!("can't be read: {cause}"))
    }
}

pub(crate) trait Context<T> {
    fn with_context(self, context: impl FnOnce() -> String) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for std::result::Result<T, E> {
    fn with_context(self, context: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|error| error.into().context(context()))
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
