//! The error type.

use std::path::PathBuf;
use std::{fmt, io};

/// The result of a call of this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. To tell causes apart, match on [`root_cause`](Self::root_cause).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no store at this path.
    #[error(
        "no store at {path}; check the path, or create one with `aelmdb import {path} FILE`",
        path = .0.display()
    )]
    Missing(PathBuf),
    /// The environment at this path has another layout.
    #[error(
        "{} holds an LMDB database, but not a store made by `aelmdb import`; `mirror`, `diff`, \
         `stat` and `check` work on it",
        .0.display()
    )]
    NotAStore(PathBuf),
    /// The store's file can't be opened, is damaged, or changed while it was read.
    #[error("{0}")]
    File(aelmdb_mirror::Error),
    /// The engine failed.
    #[error("{0}")]
    Database(aelmdb::Error),
    /// A record or a message breaks Negentropy's rules.
    #[error("{0}")]
    Negentropy(aelmdb_negentropy::Error),
    /// The input, the output or a scratch file failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// An event, a file's contents or a request is refused, for this reason.
    #[error("{0}")]
    Invalid(String),
    /// An import has met this line, and was not to [skip](crate::ImportOptions::skip_invalid) it.
    #[error("{0}. Nothing was imported: correct the line, or pass --skip-invalid")]
    InvalidLine(Box<Error>),
    /// An import has skipped all of its lines. If some were in conflict, this is the first.
    #[error(
        "no line is valid, so nothing was imported{}",
        .0.as_ref().map(|first| format!(": {first}")).unwrap_or_default()
    )]
    NothingValid(Option<Box<Error>>),
    /// The [`Connection`](crate::Connection) failed, or the peer did.
    #[error("{0}")]
    Link(aelmdb_mirror::Error),
    /// A [`Stop`](crate::Stop) was requested.
    #[error("interrupted")]
    Stopped,
    /// A server has failed, and its client knows why. Only the client need show it.
    #[error("{0}")]
    ClientWasTold(Box<Error>),
    /// Another error, with where it happened.
    #[error("{context}: {cause}")]
    Context {
        /// The place, or what was being done.
        context: String,
        /// What went wrong.
        cause: Box<Error>,
    },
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

    pub(crate) fn without_context(self) -> Error {
        match self {
            Error::Context { cause, .. } => cause.without_context(),
            error => error,
        }
    }

    pub(crate) fn context(self, context: impl fmt::Display) -> Error {
        Error::Context {
            context: context.to_string(),
            cause: self.into(),
        }
    }

    pub(crate) fn from_stream(error: io::Error) -> Error {
        Error::from_link(aelmdb_mirror::Error::from_stream(error))
    }

    pub(crate) fn from_link(error: aelmdb_mirror::Error) -> Error {
        match error {
            aelmdb_mirror::Error::Stopped => Error::Stopped,
            error => Error::Link(error),
        }
    }

    pub(crate) fn from_file(error: aelmdb_mirror::Error) -> Error {
        match error {
            aelmdb_mirror::Error::Missing(path) => Error::Missing(path),
            aelmdb_mirror::Error::Stopped => Error::Stopped,
            error => Error::File(error),
        }
    }

    pub(crate) fn garbled(what: impl fmt::Display) -> Error {
        let text = format!("garbled data from the peer: {what}");
        Error::Link(aelmdb_mirror::Error::Garbled(text))
    }
}

impl From<aelmdb::Error> for Error {
    fn from(error: aelmdb::Error) -> Error {
        match error {
            aelmdb::Error::INTERRUPTED => Error::Stopped,
            error => Error::Database(error),
        }
    }
}

impl From<aelmdb_negentropy::Error> for Error {
    fn from(error: aelmdb_negentropy::Error) -> Error {
        match error {
            aelmdb_negentropy::Error::Database(error) => error.into(),
            error => Error::Negentropy(error),
        }
    }
}

/// Says where an error happened, or makes an absent value [`Error::Invalid`].
pub(crate) trait Context<T>: Sized {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T>;

    fn context(self, context: &str) -> Result<T> {
        self.with_context(|| context)
    }
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T> {
        self.map_err(|error| error.into().context(context()))
    }
}

impl<T> Context<T> for Option<T> {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T> {
        self.ok_or_else(|| Error::Invalid(context().to_string()))
    }
}

macro_rules! invalid {
    ($($text:tt)*) => { $crate::error::Error::Invalid(format!($($text)*)) };
}

macro_rules! bail {
    ($($text:tt)*) => { return Err($crate::error::invalid!($($text)*)) };
}

macro_rules! ensure {
    ($holds:expr, $($text:tt)*) => {
        if !$holds {
            $crate::error::bail!($($text)*);
        }
    };
}

pub(crate) use {bail, ensure, invalid};
