//! Fingerprints, hashed together where the processor allows.
//!
//! An aggregate fits one SHA-256 block, and the blocks of a split are
//! independent. So they can share the lanes of a vector, or hide each other's
//! latency in the SHA unit.

/// A loop written out, so that a kernel's words and state stay in registers.
#[cfg(target_arch = "x86_64")]
macro_rules! unroll {
    ($name:ident in 0..16 $body:block) => {
        unroll!($name in [0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] $body)
    };
    ($name:ident in [$($value:literal)*] $body:block) => {{
        $({ let $name: usize = $value; $body })*
    }};
}

#[cfg(target_arch = "x86_64")]
mod lanes;
#[cfg(target_arch = "x86_64")]
mod sha_ni;

use std::sync::LazyLock;

use crate::wire::varint;
use crate::{Aggregate, Fingerprint};

/// The most fingerprints in a batch.
pub(crate) const LANES: usize = 16;

/// SHA-256's initial state: the fractions of the square roots of the first primes.
const INITIAL_STATE: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

/// SHA-256's round constants: the fractions of the cube roots of the first primes.
#[cfg(target_arch = "x86_64")]
const ROUND_CONSTANTS: [u32; 64] = [
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
];

/// A padded message.
type Block = [u8; 64];

/// Hashes the first `out.len()` blocks. The others may hold anything.
type Kernel = fn(blocks: &[Block; LANES], out: &mut [Fingerprint]);

/// The fastest kernel that this processor can run.
static KERNEL: LazyLock<Kernel> = LazyLock::new(|| kernels().next().unwrap_or(one_by_one));

/// Up to this many blocks, a kernel's idle lanes cost more than its busy ones save.
const TOO_FEW: usize = 3;

/// The kernels that this processor can run, fastest first.
fn kernels() -> impl Iterator<Item = Kernel> {
    #[cfg(target_arch = "x86_64")]
    let candidates = [lanes::avx512(), sha_ni::kernel(), lanes::avx2()];
    #[cfg(not(target_arch = "x86_64"))]
    let candidates: [Option<Kernel>; 0] = [];
    candidates.into_iter().flatten()
}

pub(crate) fn fingerprint(aggregate: &Aggregate) -> Fingerprint {
    let mut block = [0; 64];
    pad(aggregate, &mut block);
    compress(&block)
}

/// Gets the fingerprints of `out.len()` aggregates, at most [`LANES`].
#[inline]
pub(crate) fn fingerprints(aggregates: impl Iterator<Item = Aggregate>, out: &mut [Fingerprint]) {
    let mut blocks = [[0; 64]; LANES];
    for (aggregate, block) in aggregates.zip(&mut blocks) {
        pad(&aggregate, block);
    }
    if out.len() <= TOO_FEW {
        one_by_one(&blocks, out);
    } else {
        KERNEL(&blocks, out);
    }
}

/// Writes the sum, the count and SHA-256's padding into a block of zeros.
#[inline]
fn pad(aggregate: &Aggregate, block: &mut Block) {
    block[..32].copy_from_slice(&aggregate.sum());
    let (digits, len) = varint::digits(aggregate.count());
    block[32..48].copy_from_slice(&digits.to_le_bytes());
    block[32 + len] = 0x80;
    block[62..].copy_from_slice(&((32 + len as u16) * 8).to_be_bytes());
}

/// The portable kernel. `sha2` picks the processor's SHA instructions, on AArch64 too.
fn one_by_one(blocks: &[Block; LANES], out: &mut [Fingerprint]) {
    for (block, out) in blocks.iter().zip(out) {
        *out = compress(block);
    }
}

fn compress(block: &Block) -> Fingerprint {
    let mut state = INITIAL_STATE;
    sha2::block_api::compress256(&mut state, std::slice::from_ref(block));
    truncate([state[0], state[1], state[2], state[3]])
}

/// The fingerprint of a digest that starts with these words.
#[inline]
fn truncate(words: [u32; 4]) -> Fingerprint {
    let mut bytes = [0; 16];
    for (bytes, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
        *bytes = word.to_be_bytes();
    }
    Fingerprint(bytes)
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    use super::*;

    /// The definition, with neither our padding nor our varint.
    fn plainly(aggregate: &Aggregate) -> Fingerprint {
        let mut digits = vec![aggregate.count() as u8 & 0x7f];
        let mut rest = aggregate.count() >> 7;
        while rest > 0 {
            digits.insert(0, rest as u8 | 0x80);
            rest >>= 7;
        }
        let digest = Sha256::digest([&aggregate.sum()[..], &digits].concat());
        Fingerprint(digest[..16].try_into().unwrap())
    }

    #[test]
    fn every_kernel_equals_sha256_for_every_batch_size_and_count_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in (0..=LANES).cycle().take(1000) {
            let aggregates: [_; LANES] = std::array::from_fn(|_| {
                let count = rng.u64(..) >> rng.u32(..64);
                Aggregate::new(count, &std::array::from_fn(|_| rng.u8(..)))
            });
            let expected: Vec<_> = aggregates[..len].iter().map(plainly).collect();
            let mut blocks = [[0; 64]; LANES];
            for (aggregate, block) in aggregates.iter().zip(&mut blocks) {
                pad(aggregate, block);
            }
            for (number, kernel) in kernels().chain([one_by_one as Kernel]).enumerate() {
                let mut out = vec![Fingerprint::BLANK; len];
                kernel(&blocks, &mut out);
                assert_eq!(out, expected, "kernel {number}");
            }
            assert_eq!(fingerprint(&aggregates[0]), plainly(&aggregates[0]));
        }
    }
}
