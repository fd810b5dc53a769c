//! What can go wrong.

/// The result of a fallible call of this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A failed call reports no differences, and the reconciler
/// can take another message.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The peer's message breaks the wire format.
    #[error("malformed message: {0}")]
    Malformed(#[from] Malformed),

    /// The responder speaks only this other version of the protocol.
    #[error("the peer speaks Negentropy version {0}; only version 1 is supported")]
    UnsupportedVersion(u8),

    /// The peer sent more messages than this [budget](crate::Options::max_rounds).
    #[error("the reconciliation did not finish within its budget of {0} rounds")]
    TooManyRounds(u64),

    /// The [`Options`](crate::Options) cannot work.
    #[error("invalid options: {0}")]
    InvalidOptions(&'static str),

    /// A record has the timestamp that stands for infinity.
    #[error("the timestamp 2^64 - 1 is reserved for infinity")]
    ReservedTimestamp,

    /// A key of this length is not a record's key.
    #[error("a key of {0} bytes is not a record, which has 8 bytes of timestamp and 32 of id")]
    KeyLength(usize),

    /// A storage was asked for a rank that it does not have.
    #[error("rank {rank} is out of range for a storage of {size} records")]
    RankOutOfRange {
        /// The rank asked for.
        rank: u64,
        /// The number of records in the storage.
        size: u64,
    },

    /// A [`Need`](crate::Need)'s range holds too many other records to search it for its ids.
    #[error("a range of {records} records is too wide to search for {ids} ids; reconcile again")]
    NeedTooWide {
        /// The number of distinct ids asked for.
        ids: usize,
        /// The number of records in the range.
        records: u64,
    },

    /// A storage gave a later bound a lower rank than an earlier one.
    #[error("the storage does not keep its records in order of timestamp and id")]
    StorageOutOfOrder,

    /// A database lacks the [`SCHEMA`](crate::SCHEMA), or orders its keys in another way.
    #[error(
        "not a database of Negentropy records: it must count entries, sum its keys from offset 8 \
         and keep them in byte order"
    )]
    Schema,

    /// AELMDB failed.
    #[error(transparent)]
    Database(#[from] aelmdb::Error),

    /// A [`Storage`](crate::Storage) implemented outside this crate failed.
    #[error(transparent)]
    Storage(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Wraps the error of your own [`Storage`](crate::Storage).
    pub fn storage(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Storage(error.into())
    }
}

/// How a message breaks the wire format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// There is not even a version byte.
    #[error("it is empty")]
    Empty,

    /// This first byte is not a version of the protocol.
    #[error("its first byte, {0:#04x}, is not a Negentropy version")]
    NotNegentropy(u8),

    /// The message ends inside a range.
    #[error("it ends in the middle of a range")]
    Truncated,

    /// A varint does not fit 64 bits.
    #[error("a varint does not fit 64 bits")]
    VarintOverflow,

    /// The distances between bounds add up to more than 64 bits.
    #[error("a bound's timestamp does not fit 64 bits")]
    TimestampOverflow,

    /// A bound claims an id prefix of this many bytes.
    #[error("a bound has an id prefix of {0} bytes, but an id has 32")]
    PrefixTooLong(u64),

    /// A range ends before it begins.
    #[error("a bound is lower than the one before it")]
    BoundsOutOfOrder,

    /// A range has this mode, which is not skip, fingerprint or id list.
    #[error("a range has the unknown mode {0}")]
    UnknownMode(u64),

    /// An id list claims this many ids, more than the message holds.
    #[error("a list of {0} ids is longer than the rest of the message")]
    IdListTooLong(u64),

    /// It was to be a [request](crate::Differences::request) for records.
    #[error("it is not a request for records")]
    NotARequest,
}
