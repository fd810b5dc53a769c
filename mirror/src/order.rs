//! The orders that a database's flags can name.

use std::cmp::Ordering;

use aelmdb::DatabaseFlags;

use crate::Record;

/// A place between records: before the first one that is not less than this key and value.
///
/// The value is empty unless the place is among the duplicates of a key.
pub(crate) type Bound<'a> = Record<'a>;

#[derive(Clone, Copy, PartialEq)]
enum Comparator {
    Forwards,
    Backwards,
    /// Backwards, where another flag asks for integers, so that no part of a key is a key.
    BackwardsWhole,
    Integer,
}

impl Comparator {
    #[inline]
    fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        let backwards = || a.iter().rev().cmp(b.iter().rev());
        match self {
            // The first word mostly decides, and saves a call.
            Comparator::Forwards => match (a.first_chunk(), b.first_chunk()) {
                (Some(&x), Some(&y)) if x != y => u64::from_be_bytes(x).cmp(&u64::from_be_bytes(y)),
                _ => a.cmp(b),
            },
            Comparator::Backwards | Comparator::BackwardsWhole => backwards(),
            Comparator::Integer if a.len() != b.len() => a.len().cmp(&b.len()),
            Comparator::Integer if cfg!(target_endian = "big") => a.cmp(b),
            Comparator::Integer => backwards(),
        }
    }

    /// The shortest part of `next` that still comes after `previous`.
    fn shorten<'a>(self, previous: &[u8], next: &'a [u8]) -> &'a [u8] {
        match self {
            Comparator::Forwards => &next[..next.len().min(shared_prefix(previous, next) + 1)],
            Comparator::Backwards => {
                let pairs = previous.iter().rev().zip(next.iter().rev());
                let shared = pairs.take_while(|(a, b)| a == b).count();
                &next[next.len().saturating_sub(shared + 1)..]
            }
            Comparator::BackwardsWhole | Comparator::Integer => next,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Order {
    keys: Comparator,
    /// `None` without duplicates.
    values: Option<Comparator>,
}

impl Order {
    /// Where two flags conflict, the one wins that does in LMDB.
    pub(crate) fn of(flags: DatabaseFlags) -> Order {
        let both = DatabaseFlags::REVERSE_KEY | DatabaseFlags::INTEGER_KEY;
        let keys = match flags {
            _ if flags.contains(both) => Comparator::BackwardsWhole,
            _ if flags.contains(DatabaseFlags::REVERSE_KEY) => Comparator::Backwards,
            _ if flags.contains(DatabaseFlags::INTEGER_KEY) => Comparator::Integer,
            _ => Comparator::Forwards,
        };
        let values = match flags {
            _ if !flags.contains(DatabaseFlags::DUP_SORT) => None,
            _ if flags.contains(DatabaseFlags::INTEGER_DUP) => Some(Comparator::Integer),
            _ if flags.contains(DatabaseFlags::REVERSE_DUP) => Some(Comparator::Backwards),
            _ => Some(Comparator::Forwards),
        };
        Order { keys, values }
    }

    pub(crate) fn has_duplicates(self) -> bool {
        self.values.is_some()
    }

    /// Compares records or bounds. Values count only among duplicates.
    #[inline]
    pub(crate) fn compare(self, a: Record<'_>, b: Record<'_>) -> Ordering {
        let by_value = || self.values.map_or(Ordering::Equal, |v| v.compare(a.1, b.1));
        self.keys.compare(a.0, b.0).then_with(by_value)
    }

    /// What a record shares with no other: its key, and among duplicates its value too.
    #[inline]
    pub(crate) fn identity(self, (key, value): Record<'_>) -> Record<'_> {
        (key, if self.has_duplicates() { value } else { &[] })
    }

    /// The shortest bound between two neighbours.
    pub(crate) fn separator<'a>(self, previous: Record<'_>, next: Record<'a>) -> Bound<'a> {
        match self.values {
            Some(values) if previous.0 == next.0 => (next.0, values.shorten(previous.1, next.1)),
            _ => (self.keys.shorten(previous.0, next.0), &[]),
        }
    }
}

#[inline]
pub(crate) fn shared_prefix(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}
