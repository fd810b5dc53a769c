//! SHA-256 with x86's SHA instructions, on two blocks in turn: one block
//! alone leaves the unit waiting for its own results.

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;

use super::kernel::{Block, INITIAL_STATE, Kernel, ROUND_CONSTANTS};
use crate::Fingerprint;

/// Blocks in flight. The words and states of more would not fit the registers.
const WAYS: usize = 2;

pub(super) fn kernel() -> Option<Kernel> {
    let usable = is_x86_feature_detected!("sha") && is_x86_feature_detected!("ssse3");
    // SAFETY: the kernel is given out only if the processor has its instructions.
    usable.then_some(|blocks, out| unsafe { hash(blocks, out) })
}

#[target_feature(enable = "sha,ssse3")]
fn hash(blocks: &[Block], out: &mut [Fingerprint]) {
    let [a, b, c, d, e, f, g, h] = INITIAL_STATE.map(|word| word as i32);
    let (initial_abef, initial_cdgh) = (_mm_set_epi32(a, b, e, f), _mm_set_epi32(c, d, g, h));
    let big_endian = _mm_set_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
    let reversed = _mm_set_epi32(0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f);
    // SAFETY: vectors and arrays of integers of one size have the same valid values.
    let constants = unsafe { transmute::<[u32; 64], [__m128i; 16]>(ROUND_CONSTANTS) };

    for (blocks, out) in blocks.chunks(WAYS).zip(out.chunks_mut(WAYS)) {
        // An odd block is hashed twice, which takes hardly longer.
        let blocks = [blocks[0], blocks[blocks.len() - 1]];
        // SAFETY: as above.
        let mut words = unsafe { transmute::<[Block; WAYS], [[__m128i; 4]; WAYS]>(blocks) };
        for word in words.as_flattened_mut() {
            *word = _mm_shuffle_epi8(*word, big_endian);
        }
        let (mut abef, mut cdgh) = ([initial_abef; WAYS], [initial_cdgh; WAYS]);
        unroll!(step in 0..16 {
            for way in 0..WAYS {
                let [w0, w1, w2, w3] = words[way];
                let input = _mm_add_epi32(w0, constants[step]);
                cdgh[way] = in_turn(_mm_sha256rnds2_epu32(cdgh[way], abef[way], input));
                let input = _mm_shuffle_epi32(input, 0b1110);
                abef[way] = in_turn(_mm_sha256rnds2_epu32(abef[way], cdgh[way], input));
                words[way] = [w1, w2, w3, w0];
                if step < 12 {
                    let partial = _mm_sha256msg1_epu32(w0, w1);
                    let partial = _mm_add_epi32(partial, _mm_alignr_epi8(w3, w2, 4));
                    words[way][3] = in_turn(_mm_sha256msg2_epu32(partial, w3));
                }
            }
        });
        for (way, out) in out.iter_mut().enumerate() {
            let dcba = _mm_unpackhi_epi64(
                _mm_add_epi32(cdgh[way], initial_cdgh),
                _mm_add_epi32(abef[way], initial_abef),
            );
            // SAFETY: as above.
            out.0 = unsafe { transmute::<__m128i, [u8; 16]>(_mm_shuffle_epi8(dcba, reversed)) };
        }
    }
}

/// Keeps the compiler from putting off this value's instruction. It would otherwise finish one
/// block before it starts the other.
#[inline(always)]
fn in_turn(mut value: __m128i) -> __m128i {
    // SAFETY: the assembly is a comment.
    unsafe { asm!("/* {0} */", inout(xmm_reg) value, options(nomem, nostack, preserves_flags)) };
    value
}
