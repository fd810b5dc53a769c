//! Building a message.

use super::{FRAME_RESERVE, MODE_FINGERPRINT, MODE_ID_LIST, MODE_SKIP, VERSION_BYTE, varint};
use crate::{Bound, Fingerprint, Id, Record};

/// Holds the answers to a few ranges.
const MIN_CAPACITY: usize = 1024;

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
        let expected = answering.saturating_mul(2).max(MIN_CAPACITY);
        let mut bytes = Vec::with_capacity(expected.min(frame_limit.unwrap_or(usize::MAX)));
        bytes.push(VERSION_BYTE);
        Self {
            bytes,
            last_timestamp: 0,
            full_at: frame_limit.map_or(usize::MAX, |limit| limit - FRAME_RESERVE),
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
        self.header(upper, MODE_SKIP);
    }

    #[inline]
    pub fn fingerprint(&mut self, upper: &Bound, fingerprint: &Fingerprint) {
        self.header(upper, MODE_FINGERPRINT);
        self.bytes.extend_from_slice(&fingerprint.0);
    }

    /// Begins a list; [`Self::ids`] must then add `count` ids.
    #[inline]
    pub fn id_list(&mut self, upper: &Bound, count: u64) {
        self.header(upper, MODE_ID_LIST);
        self.varint(count);
        self.bytes.reserve(count as usize * size_of::<Id>());
    }

    #[inline]
    pub fn ids(&mut self, records: &[Record]) {
        for record in records {
            self.bytes.extend_from_slice(record.id());
        }
    }

    #[inline(always)]
    fn header(&mut self, upper: &Bound, mode: u8) {
        let timestamp = upper.timestamp();
        self.varint(match timestamp {
            u64::MAX => 0,
            _ => timestamp.saturating_sub(self.last_timestamp) + 1,
        });
        self.last_timestamp = timestamp;
        match upper.id_prefix() {
            [] => self.bytes.extend_from_slice(&[0, mode]),
            &[byte] => self.bytes.extend_from_slice(&[1, byte, mode]),
            prefix => {
                self.bytes.push(prefix.len() as u8);
                self.bytes.extend_from_slice(prefix);
                self.bytes.push(mode);
            }
        }
    }

    #[inline]
    fn varint(&mut self, value: u64) {
        varint::write(value, |digit| self.bytes.push(digit));
    }
}
