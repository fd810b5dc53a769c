//! The bytes of protocol version 1.

mod reader;
pub(crate) mod varint;
mod writer;

pub(crate) use reader::{Claim, Reader, read_ids};
pub(crate) use writer::Writer;

use crate::{Fingerprint, Id};

/// A message's first byte is this plus its version, from 0 to 15.
const VERSION_BASE: u8 = 0x60;
const VERSION_BYTE: u8 = VERSION_BASE + 1;

const MODE_SKIP: u8 = 0;
const MODE_FINGERPRINT: u8 = 1;
const MODE_ID_LIST: u8 = 2;

/// A message is full this many bytes short of the frame limit.
pub(crate) const FRAME_RESERVE: usize = 200;

/// The most bytes of a bound and a mode.
const MAX_HEADER: usize = varint::MAX_LEN + 1 + size_of::<Id>() + 1;

/// The most bytes of a message that skips one range and describes the next.
pub(crate) fn longest_description(split_factor: usize, list_threshold: usize) -> usize {
    let split = split_factor.saturating_mul(MAX_HEADER + size_of::<Fingerprint>());
    let ids = list_threshold.saturating_mul(size_of::<Id>());
    let list = ids.saturating_add(MAX_HEADER + varint::MAX_LEN);
    split.max(list).saturating_add(1 + MAX_HEADER)
}
