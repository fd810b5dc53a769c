//! The elements of the sets, and their keys in a database.

use std::cmp::Ordering;
use std::fmt;

use crate::{Error, Result};

/// What identifies a record: usually a cryptographic hash of its content.
pub type Id = [u8; 32];

/// A timestamp and an id, ordered by timestamp and then by id.
///
/// ```
/// # use aelmdb_negentropy::Record;
/// let record = Record::new(0x0102, [7; 32])?;
/// assert_eq!(record.key()[..9], [0, 0, 0, 0, 0, 0, 1, 2, 7]);
/// assert_eq!(Record::from_key(record.key())?, record);
/// # Ok::<(), aelmdb_negentropy::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Record(pub(crate) Key);

impl Record {
    /// The length of a record's [key](Self::key).
    pub const KEY_SIZE: usize = 40;

    /// Makes a record. The timestamp may be in any unit.
    ///
    /// # Errors
    /// [`Error::ReservedTimestamp`] for `u64::MAX`.
    #[inline]
    pub fn new(timestamp: u64, id: Id) -> Result<Self> {
        Self::from_key(&Key::new(timestamp, &id).0)
    }

    /// Reads a record from its [key](Self::key).
    ///
    /// # Errors
    /// [`Error::KeyLength`] or [`Error::ReservedTimestamp`].
    #[inline]
    pub fn from_key(key: &[u8]) -> Result<Self> {
        Self::check_key(key).map(|key| Self(Key(*key)))
    }

    /// Lets a hot loop copy a key straight to its place, and not through a `Result`.
    #[inline]
    pub(crate) fn check_key(key: &[u8]) -> Result<&[u8; Self::KEY_SIZE]> {
        match <&[u8; Self::KEY_SIZE]>::try_from(key) {
            Ok(key) if key[..Key::ID_OFFSET] == [0xff; Key::ID_OFFSET] => {
                Err(Error::ReservedTimestamp)
            }
            Ok(key) => Ok(key),
            Err(_) => Err(Error::KeyLength(key.len())),
        }
    }

    /// The record's timestamp.
    #[inline]
    pub fn timestamp(&self) -> u64 {
        self.0.timestamp()
    }

    /// The record's id.
    #[inline]
    pub fn id(&self) -> &Id {
        self.0.id()
    }

    /// The record's key in a database: the big-endian timestamp, then the id.
    /// Keys sort as their records do.
    #[inline]
    pub fn key(&self) -> &[u8; Self::KEY_SIZE] {
        &self.0.0
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Record({}, {})", self.timestamp(), Hex(self.id()))
    }
}

/// A place in the order of records. Both records and bounds are one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(align(8))]
pub(crate) struct Key(pub [u8; Record::KEY_SIZE]);

impl Key {
    pub const ID_OFFSET: usize = size_of::<u64>();

    #[inline]
    pub const fn new(timestamp: u64, id: &Id) -> Self {
        let mut key = [0; Record::KEY_SIZE];
        let (head, tail) = key.split_at_mut(Self::ID_OFFSET);
        head.copy_from_slice(&timestamp.to_be_bytes());
        tail.copy_from_slice(id);
        Self(key)
    }

    #[inline]
    pub fn timestamp(&self) -> u64 {
        u64::from_be_bytes(*self.0.first_chunk().expect("a key holds a timestamp"))
    }

    #[inline]
    pub fn id(&self) -> &Id {
        self.0.last_chunk().expect("a key holds an id")
    }
}

impl Ord for Key {
    /// The order of the bytes, without a call to `memcmp`.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let word = |bytes: &[u8; 8]| u64::from_be_bytes(*bytes);
        let words = |key| <[u8]>::as_chunks(key).0.iter().map(word);
        words(&self.0).cmp(words(&other.0))
    }
}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Shows bytes in lower-case hexadecimal.
pub(crate) struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}
