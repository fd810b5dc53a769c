//! Integers in base 128, most significant digit first.

use crate::Malformed;

pub(crate) const MAX_LEN: usize = 10;

/// Set on every digit but the last.
const MORE: u8 = 0x80;

/// The digits of `value` as the bytes of a little-endian number, and how many they are.
/// A caller can then store them at once.
#[inline]
pub(crate) fn digits(value: u64) -> (u128, usize) {
    digits_before(value, 0)
}

/// As [`digits`], with one byte after them that is not counted.
#[inline]
pub(crate) fn digits_before(mut value: u64, next: u8) -> (u128, usize) {
    let (mut digits, mut len) = (u128::from(next) << 8 | u128::from(value as u8 & !MORE), 1);
    while value >= u64::from(MORE) {
        value >>= 7;
        (digits, len) = (digits << 8 | u128::from(value as u8 | MORE), len + 1);
    }
    (digits, len)
}

/// Takes a varint off the front of `bytes`.
#[inline(always)]
pub(crate) fn read(bytes: &mut &[u8]) -> Result<u64, Malformed> {
    if let [digit @ ..MORE, ref rest @ ..] = **bytes {
        *bytes = rest;
        return Ok(digit.into());
    }
    let mut value = 0;
    loop {
        let digit = *bytes.split_off_first().ok_or(Malformed::Truncated)?;
        value |= u64::from(digit & !MORE);
        if digit & MORE == 0 {
            return Ok(value);
        }
        value = value.checked_mul(128).ok_or(Malformed::VarintOverflow)?;
    }
}
