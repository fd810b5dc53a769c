//! Summaries of sets of records.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub};

use crate::record::Hex;
use crate::{Id, hash};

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
    /// Least significant first.
    limbs: [u64; 4],
}

impl Aggregate {
    /// The aggregate of `count` records whose ids add up to `sum`.
    #[inline]
    pub fn new(count: u64, sum: &[u8; 32]) -> Self {
        let (limbs, _) = sum.as_chunks();
        Self {
            count,
            limbs: std::array::from_fn(|i| u64::from_le_bytes(limbs[i])),
        }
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
        let mut sum = [0; 32];
        for (bytes, limb) in sum.as_chunks_mut().0.iter_mut().zip(self.limbs) {
            *bytes = limb.to_le_bytes();
        }
        sum
    }

    /// What the protocol sends for this set.
    pub fn fingerprint(&self) -> Fingerprint {
        hash::fingerprint(self)
    }

    /// Applies an overflowing addition or subtraction, carrying between the halves of the sum.
    #[inline]
    fn combine(self, other: Self, op: impl Fn(u128, u128) -> (u128, bool)) -> Self {
        let half = |a: &Self, i: usize| u128::from(a.limbs[i]) | u128::from(a.limbs[i + 1]) << 64;
        let (low, carry) = op(half(&self, 0), half(&other, 0));
        let (high, _) = op(op(half(&self, 2), half(&other, 2)).0, carry.into());
        Self {
            count: op(self.count.into(), other.count.into()).0 as u64,
            limbs: [low, low >> 64, high, high >> 64].map(|limb| limb as u64),
        }
    }
}

impl Add for Aggregate {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        self.combine(other, u128::overflowing_add)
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
        self.combine(other, u128::overflowing_sub)
    }
}

impl Sum for Aggregate {
    fn sum<I: Iterator<Item = Self>>(aggregates: I) -> Self {
        aggregates.fold(Self::default(), Add::add)
    }
}

impl fmt::Debug for Aggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Aggregate({}, {})", self.count, Hex(&self.sum()))
    }
}

/// The first 16 bytes of the SHA-256 of an [`Aggregate`]. It displays in hexadecimal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Fingerprint(pub(crate) [u8; 16]);

impl Fingerprint {
    /// Fills arrays until they are written.
    pub(crate) const BLANK: Self = Self([0; 16]);

    /// The bytes, as they are sent.
    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Hex(&self.0).fmt(f)
    }
}

impl fmt::Debug for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fingerprint({self})")
    }
}
