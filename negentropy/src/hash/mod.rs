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

mod kernel;
#[cfg(target_arch = "x86_64")]
mod lanes;
#[cfg(target_arch = "x86_64")]
mod sha_ni;

use std::sync::LazyLock;

use arrayvec::ArrayVec;

pub(crate) use self::kernel::LANES;
use self::kernel::{Block, INITIAL_STATE, Kernel, truncate};
use crate::Fingerprint;
use crate::wire::varint;

/// The fastest kernels that this processor can run: for [`FEW`] blocks, and for more.
static KERNELS: LazyLock<[Kernel; 2]> = LazyLock::new(|| {
    #[cfg(target_arch = "x86_64")]
    let narrow = sha_ni::kernel();
    #[cfg(not(target_arch = "x86_64"))]
    let narrow = None;
    [narrow, kernels().next()].map(|kernel| kernel.unwrap_or(one_by_one))
});

/// Up to this many blocks, a vector's idle lanes cost more than its busy ones save.
const FEW: usize = 3;

/// The kernels that this processor can run, fastest first.
fn kernels() -> impl Iterator<Item = Kernel> {
    #[cfg(target_arch = "x86_64")]
    let candidates = [lanes::avx512(), sha_ni::kernel(), lanes::avx2()];
    #[cfg(not(target_arch = "x86_64"))]
    let candidates: [Option<Kernel>; 0] = [];
    candidates.into_iter().flatten()
}

pub(crate) fn fingerprint(count: u64, sum: &[u8; 32]) -> Fingerprint {
    compress(&pad(count, sum))
}

/// Gets the fingerprints of `out.len()` counts with their sums, at most [`LANES`].
#[inline(always)]
pub(crate) fn fingerprints(
    aggregates: impl Iterator<Item = (u64, [u8; 32])>,
    out: &mut [Fingerprint],
) {
    let mut blocks = ArrayVec::<_, LANES>::new();
    for (count, sum) in aggregates {
        blocks.push(pad(count, &sum));
    }
    KERNELS[usize::from(blocks.len() > FEW)](&blocks, out);
}

/// The sum, the count and SHA-256's padding.
#[inline(always)]
fn pad(count: u64, sum: &[u8; 32]) -> Block {
    let (digits, len) = varint::digits_before(count, 0x80);
    let mut block = [0; 64];
    block[..32].copy_from_slice(sum);
    block[32..48].copy_from_slice(&digits.to_le_bytes());
    block[56..].copy_from_slice(&((32 + len as u64) * 8).to_be_bytes());
    block
}

/// The portable kernel. `sha2` picks the processor's SHA instructions, on AArch64 too.
fn one_by_one(blocks: &[Block], out: &mut [Fingerprint]) {
    for (block, out) in blocks.iter().zip(out) {
        *out = compress(block);
    }
}

fn compress(block: &Block) -> Fingerprint {
    let mut state = INITIAL_STATE;
    sha2::block_api::compress256(&mut state, std::slice::from_ref(block));
    truncate([state[0], state[1], state[2], state[3]])
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    use super::*;
    use crate::Aggregate;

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
        for len in (1..=LANES).cycle().take(1000) {
            let aggregates: [_; LANES] = std::array::from_fn(|_| {
                let count = rng.u64(..) >> rng.u32(..64);
                Aggregate::new(count, &std::array::from_fn(|_| rng.u8(..)))
            });
            let expected: Vec<_> = aggregates[..len].iter().map(plainly).collect();
            let blocks = aggregates.map(|each| pad(each.count(), &each.sum()));
            for (number, kernel) in kernels().chain([one_by_one as Kernel]).enumerate() {
                let mut out = vec![Fingerprint::BLANK; len];
                kernel(&blocks[..len], &mut out);
                assert_eq!(out, expected, "kernel {number}");
            }
            assert_eq!(aggregates[0].fingerprint(), plainly(&aggregates[0]));
        }
    }
}
