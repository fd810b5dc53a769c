//! Summaries of sets of records.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub};

use aelmdb::rsos;

use crate::{Fingerprint, Id, hash};

/// The number of records in a set and the sum of their ids, as little-endian
/// integers modulo 2^256. The default is that of the empty set.
///
/// Aggregates of disjoint sets add up, and that of a subset can be taken away:
///
/// ```
/// # use aelmdb_negentropy::Aggregate;
/// let (a, b) = (Aggregate::of(&[0xff; 32]), Aggregate::of(&[2; 32]));
/// assert_eq!((a + b).count(), 2);
/// assert_eq!((a + b - a).fingerprint(), b.fingerprint());
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Aggregate {
    count: u64,
    sum: rsos::Sum,
}

impl Aggregate {
    /// The aggregate of `count` records whose ids add up to `sum`.
    #[inline]
    pub fn new(count: u64, sum: &[u8; 32]) -> Self {
        let sum = rsos::Sum::from_bytes(*sum);
        Self { count, sum }
    }

    /// The aggregate of the one record with this id.
    #[inline]
    pub fn of(id: &Id) -> Self {
        Self::new(1, id)
    }

    /// The number of records.
    #[inline]
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The sum of the ids, little-endian.
    #[inline]
    pub fn sum(&self) -> [u8; 32] {
        self.sum.to_bytes()
    }

    /// What the protocol sends for this set.
    pub fn fingerprint(&self) -> Fingerprint {
        hash::fingerprint(self.count, &self.sum())
    }

    /// Gets the fingerprints of `out.len()` aggregates, at most [`hash::LANES`].
    #[inline(always)]
    pub(crate) fn fingerprints(aggregates: impl Iterator<Item = Self>, out: &mut [Fingerprint]) {
        hash::fingerprints(aggregates.map(|each| (each.count, each.sum())), out);
    }
}

impl Add for Aggregate {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            count: self.count.wrapping_add(other.count),
            sum: self.sum + other.sum,
        }
    }
}

impl AddAssign for Aggregate {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Aggregate {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self {
            count: self.count.wrapping_sub(other.count),
            sum: self.sum - other.sum,
        }
    }
}

impl Sum for Aggregate {
    fn sum<I: Iterator<Item = Self>>(aggregates: I) -> Self {
        aggregates.fold(Self::default(), Add::add)
    }
}

impl fmt::Debug for Aggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Aggregate({}, {})", self.count, self.sum)
    }
}
