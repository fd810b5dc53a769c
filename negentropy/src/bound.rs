//! The ends of ranges.

use std::fmt;

use crate::record::{Hex, Key};
use crate::{Id, Record};

/// A place between records: a timestamp and a prefix of an id, whose missing
/// bytes count as zero. A range includes its lower bound and excludes its upper.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Bound {
    pub(crate) key: Key,
    prefix_len: u8,
}

impl Bound {
    /// No record is before this bound.
    pub const ZERO: Self = Self::at(0);

    /// Every record is before this bound.
    pub const INFINITY: Self = Self::at(u64::MAX);

    /// The bound before all records with this timestamp.
    #[inline]
    pub const fn at(timestamp: u64) -> Self {
        Self {
            key: Key::new(timestamp, &[0; 32]),
            prefix_len: 0,
        }
    }

    /// The bound with this id prefix, or `None` if that is longer than an id.
    #[inline]
    pub fn new(timestamp: u64, id_prefix: &[u8]) -> Option<Self> {
        (id_prefix.len() <= size_of::<Id>()).then(|| {
            let mut bound = Self::ZERO;
            bound.set(timestamp, id_prefix);
            bound
        })
    }

    /// The prefix must not be longer than an id.
    #[inline]
    pub(crate) fn set(&mut self, timestamp: u64, id_prefix: &[u8]) {
        self.key = Key::new(timestamp, &[0; 32]);
        self.prefix_len = id_prefix.len() as u8;
        match (id_prefix, &mut self.key.0[Key::ID_OFFSET..]) {
            // Nearly all prefixes are this short, and not worth a call to `memcpy`.
            ([], _) => {}
            (&[byte], id) => id[0] = byte,
            (prefix, id) => id[..prefix.len()].copy_from_slice(prefix),
        }
    }

    /// The shortest bound that parts two records, where `before < after`.
    #[inline]
    pub fn between(before: &Record, after: &Record) -> Self {
        let mut bound = Self::ZERO;
        bound.set_between(before.key(), after.key());
        bound
    }

    /// [`Self::between`] for keys that lie in a page, written in place.
    #[inline]
    pub(crate) fn set_between(
        &mut self,
        before: &[u8; Record::KEY_SIZE],
        after: &[u8; Record::KEY_SIZE],
    ) {
        let (time, id) = after.split_at(Key::ID_OFFSET);
        *self = Self::ZERO;
        self.key.0[..Key::ID_OFFSET].copy_from_slice(time);
        if before[..Key::ID_OFFSET] != *time {
            return;
        }
        let prefix = &mut self.key.0[Key::ID_OFFSET..];
        for ((byte, before), after) in prefix.iter_mut().zip(&before[Key::ID_OFFSET..]).zip(id) {
            *byte = *after;
            self.prefix_len += 1;
            if before != after {
                break;
            }
        }
    }

    /// The bound whose key is this start of one, or `None` if it is longer than a key.
    #[inline]
    pub(crate) fn from_key_prefix(prefix: &[u8]) -> Option<Self> {
        let mut bound = Self::ZERO;
        bound.key.0.get_mut(..prefix.len())?.copy_from_slice(prefix);
        bound.prefix_len = prefix.len().saturating_sub(Key::ID_OFFSET) as u8;
        Some(bound)
    }

    /// The bound's timestamp; `u64::MAX` is infinity.
    #[inline]
    pub fn timestamp(&self) -> u64 {
        self.key.timestamp()
    }

    /// The id bytes that the bound spells out.
    #[inline]
    pub fn id_prefix(&self) -> &[u8] {
        &self.key.id()[..usize::from(self.prefix_len)]
    }

    /// The bound as a [key](Record::key): a record is before the bound if its
    /// key is less than this one.
    #[inline]
    pub fn key(&self) -> &[u8; Record::KEY_SIZE] {
        &self.key.0
    }

    /// Reads a bound from its [key](Self::key).
    #[inline]
    pub fn from_key(key: &[u8; Record::KEY_SIZE]) -> Self {
        Self {
            key: Key(*key),
            prefix_len: size_of::<Id>() as u8,
        }
    }
}

impl From<Record> for Bound {
    /// The bound just before the record, with its whole id.
    #[inline]
    fn from(record: Record) -> Self {
        Self::from_key(record.key())
    }
}

impl fmt::Debug for Bound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Bound({}, {}..)",
            self.timestamp(),
            Hex(self.id_prefix())
        )
    }
}
