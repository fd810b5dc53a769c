//! Integers in base 128, most significant digit first.

use crate::Malformed;

pub(crate) const MAX_LEN: usize = 10;

/// Set on every digit but the last.
const MORE: u8 = 0x80;

/// Gives the digits of `value` to `put`, in order.
#[inline]
pub(crate) fn write(value: u64, mut put: impl FnMut(u8)) {
    if value >= u64::from(MORE) {
        for digit in (1..=value.ilog2() / 7).rev() {
            put((value >> (7 * digit)) as u8 | MORE);
        }
    }
    put(value as u8 & !MORE);
}

/// Takes a varint off the front of `bytes`.
#[inline]
pub(crate) fn read(bytes: &mut &[u8]) -> Result<u64, Malformed> {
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
