//! Building a message.

use super::{FRAME_RESERVE, MODE_FINGERPRINT, MODE_ID_LIST, MODE_SKIP, VERSION_BYTE, varint};
use crate::{Bound, Fingerprint, Id, Record, memory};

/// Holds the answers to a few ranges.
const MIN_CAPACITY: usize = 1024;
/// Beyond this, the answers so far tell more of a message's length than the question does.
const MAX_GUESSED_CAPACITY: usize = 64 << 10;

/// A message under construction. Each range is given by its upper bound.
pub(crate) struct Writer {
    bytes: Vec<u8>,
    last_timestamp: u64,
    /// The length beyond which the message is full.
    full_at: usize,
}

impl Writer {
    /// Starts the answer to a message of `answering` bytes, which hints at its own length.
    pub fn new(frame_limit: Option<usize>, answering: usize) -> Self {
        let expected = answering
            .saturating_mul(2)
            .clamp(MIN_CAPACITY, MAX_GUESSED_CAPACITY);
        let mut bytes = Vec::with_capacity(expected.min(frame_limit.unwrap_or(usize::MAX)));
        bytes.push(VERSION_BYTE);
        Self {
            bytes,
            last_timestamp: 0,
            full_at: frame_limit.map_or(usize::MAX, |limit| limit - FRAME_RESERVE),
        }
    }

    /// Makes room for the answers to the `left` bytes of the peer's message, at the rate of
    /// those to the `read` ones. Growing in a few long strides copies and faults less.
    #[inline]
    pub fn plan(&mut self, read: usize, left: usize) {
        const MAX_GROWTH: usize = 16;
        let len = self.len();
        if left > 0 && len > self.bytes.capacity() / 2 {
            let likely = len.saturating_mul(left) / read;
            let allowed = self.full_at.saturating_sub(len);
            let more = likely.min(len.saturating_mul(MAX_GROWTH)).min(allowed);
            memory::reserve(&mut self.bytes, more);
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub fn has_ranges(&self) -> bool {
        self.len() > 1
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() > self.full_at
    }

    /// How many ids a list may have: the last of them fills the message.
    #[inline]
    pub fn room_for_ids(&self) -> u64 {
        (self.full_at.saturating_sub(self.len()) / size_of::<Id>()) as u64 + 1
    }

    /// Drops the answer that filled the message, which began at `start`. The
    /// message counts as full all the same. Only a range up to infinity may
    /// follow, as every other bound is a distance from the last one.
    pub fn drop_from(&mut self, start: usize) {
        self.bytes.truncate(start);
        self.full_at = 0;
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }

    #[inline]
    pub fn skip(&mut self, upper: &Bound) {
        self.range(upper, MODE_SKIP, [0; 16], 0);
    }

    #[inline(always)]
    pub fn fingerprint(&mut self, upper: &Bound, fingerprint: &Fingerprint) {
        self.range(upper, MODE_FINGERPRINT, fingerprint.0, 16);
    }

    /// Begins a list; [`Self::ids`] must then add `count` ids.
    #[inline]
    pub fn id_list(&mut self, upper: &Bound, count: u64) {
        let (digits, len) = varint::digits(count);
        self.range(upper, MODE_ID_LIST, digits.to_le_bytes(), len);
        memory::reserve(&mut self.bytes, count as usize * size_of::<Id>());
    }

    #[inline]
    pub fn ids(&mut self, records: &[Record]) {
        for record in records {
            self.bytes.extend_from_slice(record.id());
        }
    }

    /// Writes a bound, a mode and the first `payload_len` bytes of a payload. Each part is
    /// stored at its greatest length and then partly overwritten, which takes no loop.
    #[inline(always)]
    fn range(&mut self, upper: &Bound, mode: u8, payload: [u8; 16], payload_len: usize) {
        const LONGEST: usize = 64;
        let timestamp = upper.timestamp();
        let (digits, len) = varint::digits(match timestamp {
            u64::MAX => 0,
            _ => timestamp.saturating_sub(self.last_timestamp) + 1,
        });
        self.last_timestamp = timestamp;

        let (start, prefix_len) = (self.bytes.len(), upper.id_prefix().len());
        self.bytes.extend_from_slice(&[0; LONGEST]);
        let room = &mut self.bytes[start..][..LONGEST];
        let mode_at = len + 1 + prefix_len;
        room[..16].copy_from_slice(&digits.to_le_bytes());
        room[len] = prefix_len as u8;
        room[len + 1..][..size_of::<Id>()].copy_from_slice(upper.key.id());
        room[mode_at] = mode;
        room[mode_at + 1..][..16].copy_from_slice(&payload);
        self.bytes.truncate(start + mode_at + 1 + payload_len);
    }
}
