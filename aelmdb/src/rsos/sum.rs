//! Arithmetic on hash sums.

use std::fmt;
use std::ops::{Add, AddAssign, Sub, SubAssign};

/// Bytes in a hash slice, and in a [`Sum`].
pub const HASH_SIZE: usize = crate::ffi::MDB_HASH_SIZE;

/// A sum of hash slices: a little-endian number modulo 2<sup>256</sup>.
///
/// ```
/// use aelmdb::rsos::Sum;
///
/// let (a, b) = (Sum::from_bytes([0xff; 32]), Sum::from_limbs([3, 0, 0, 0]));
/// assert_eq!((a + b).to_limbs(), [2, 0, 0, 0]);
/// assert_eq!(a + b - a, b);
/// ```
#[derive(Clone, Copy, Default, Eq, Hash, PartialEq)]
#[repr(transparent)]
pub struct Sum([u8; HASH_SIZE]);

impl Sum {
    /// The sum of nothing.
    pub const ZERO: Sum = Sum([0; HASH_SIZE]);

    /// The number with these bytes, least significant first.
    #[inline]
    pub const fn from_bytes(bytes: [u8; HASH_SIZE]) -> Sum {
        Sum(bytes)
    }

    /// The bytes, least significant first.
    #[inline]
    pub const fn to_bytes(self) -> [u8; HASH_SIZE] {
        self.0
    }

    /// The number with these 64-bit digits, least significant first.
    #[inline]
    pub fn from_limbs(limbs: [u64; 4]) -> Sum {
        let mut sum = Sum::ZERO;
        sum.0
            .copy_from_slice(limbs.map(u64::to_le_bytes).as_flattened());
        sum
    }

    /// The 64-bit digits, least significant first.
    #[inline]
    pub fn to_limbs(self) -> [u64; 4] {
        let (chunks, _) = self.0.as_chunks();
        std::array::from_fn(|i| u64::from_le_bytes(chunks[i]))
    }

    /// The sum of record digests, modulo 2<sup>128</sup>, which a database with
    /// [`Digests`](super::Digests) keeps in the high half.
    #[inline]
    pub fn digests(self) -> u128 {
        self.halves().1
    }

    #[inline]
    fn halves(self) -> (u128, u128) {
        let (chunks, _) = self.0.as_chunks();
        (
            u128::from_le_bytes(chunks[0]),
            u128::from_le_bytes(chunks[1]),
        )
    }

    #[inline]
    fn from_halves(low: u128, high: u128) -> Sum {
        let mut sum = Sum::ZERO;
        sum.0
            .copy_from_slice([low.to_le_bytes(), high.to_le_bytes()].as_flattened());
        sum
    }
}

impl Add for Sum {
    type Output = Sum;

    #[inline]
    fn add(self, other: Sum) -> Sum {
        let (a, b) = (self.halves(), other.halves());
        let (low, carry) = a.0.overflowing_add(b.0);
        Sum::from_halves(low, a.1.wrapping_add(b.1).wrapping_add(carry.into()))
    }
}

impl Sub for Sum {
    type Output = Sum;

    #[inline]
    fn sub(self, other: Sum) -> Sum {
        let (a, b) = (self.halves(), other.halves());
        let (low, borrow) = a.0.overflowing_sub(b.0);
        Sum::from_halves(low, a.1.wrapping_sub(b.1).wrapping_sub(borrow.into()))
    }
}

impl AddAssign for Sum {
    #[inline]
    fn add_assign(&mut self, other: Sum) {
        *self = *self + other;
    }
}

impl SubAssign for Sum {
    #[inline]
    fn sub_assign(&mut self, other: Sum) {
        *self = *self - other;
    }
}

impl std::iter::Sum for Sum {
    fn sum<I: Iterator<Item = Sum>>(sums: I) -> Sum {
        sums.fold(Sum::ZERO, Add::add)
    }
}

/// The bytes in hexadecimal, least significant first.
impl fmt::Display for Sum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for Sum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sum({self})")
    }
}
