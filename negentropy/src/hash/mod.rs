//! Fingerprints, hashed together where the processor allows.
//!
//! An aggregate fits one SHA-256 block, and the blocks of a split are
//! independent. So they can share the lanes of a vector, or hide each other's
//! latency in the SHA unit.

use crate::wire::varint;
use crate::{Aggregate, Fingerprint};

/// The most fingerprints in a batch.
pub(crate) const LANES: usize = 16;

/// SHA-256's initial state (FIPS 180-4, section 5.3.3).
const INITIAL_STATE: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

pub(crate) fn fingerprint(aggregate: &Aggregate) -> Fingerprint {
    let mut block = [0; 64];
    block[..32].copy_from_slice(&aggregate.sum());
    let mut len = 32;
    varint::write(aggregate.count(), |d| {
        block[len] = d;
        len += 1
    });
    block[len] = 0x80;
    block[62..].copy_from_slice(&(len as u16 * 8).to_be_bytes());
    let mut state = INITIAL_STATE;
    sha2::block_api::compress256(&mut state, &[block]);
    Fingerprint(std::array::from_fn(|i| state[i / 4].to_be_bytes()[i % 4]))
}

pub(crate) fn fingerprints(aggregates: impl Iterator<Item = Aggregate>, out: &mut [Fingerprint]) {
    for (aggregate, out) in aggregates.zip(out) {
        *out = fingerprint(&aggregate);
    }
}
