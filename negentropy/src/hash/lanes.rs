//! SHA-256 with one block in each 32-bit lane of AVX-512 or AVX2 vectors.
//!
//! Names are those of FIPS 180-4, section 6.2.2.

use std::arch::x86_64::*;
use std::array::from_fn;
use std::mem::transmute;

use super::kernel::{Block, INITIAL_STATE, Kernel, LANES, ROUND_CONSTANTS, truncate};
use crate::Fingerprint;

pub(super) fn avx512() -> Option<Kernel> {
    let usable = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw");
    // SAFETY: the kernel is given out only if the processor has its instructions.
    usable.then_some(|blocks, out| unsafe { hash_avx512(blocks, out) })
}

pub(super) fn avx2() -> Option<Kernel> {
    // SAFETY: the kernel is given out only if the processor has its instructions.
    is_x86_feature_detected!("avx2").then_some(|blocks, out| unsafe { hash_avx2(blocks, out) })
}

/// The block for a lane. Spare lanes repeat the last.
#[inline]
fn lane(blocks: &[Block], at: usize) -> &Block {
    &blocks[at.min(blocks.len() - 1)]
}

/// From the 16 words of the blocks, gives the first four of their digests. The
/// compiler fuses the logic into AVX-512's three-way operations.
macro_rules! compress {
    ($words:expr, $splat:ident, $add:ident, $xor:ident, $and:ident, $shr:ident, $rotr:ident) => {{
        let rotr = |x, n| $rotr(x, $splat(n));
        let big_sigma = |x, i, j, k| $xor($xor(rotr(x, i), rotr(x, j)), rotr(x, k));
        let small_sigma = |x, i, j, k| $xor($xor(rotr(x, i), rotr(x, j)), $shr(x, $splat(k)));
        let ch = |x, y, z| $xor($and(x, $xor(y, z)), z);
        let maj = |x, y, z| $xor($and($xor(x, y), $xor(y, z)), y);

        let mut w = $words;
        let initial = INITIAL_STATE.map(|word| $splat(word as i32));
        let mut state = initial;
        for (pass, constants) in ROUND_CONSTANTS.as_chunks::<16>().0.iter().enumerate() {
            if pass > 0 {
                unroll!(t in 0..16 {
                    let near = $add(small_sigma(w[(t + 14) % 16], 17, 19, 10), w[(t + 9) % 16]);
                    w[t] = $add(near, $add(small_sigma(w[(t + 1) % 16], 7, 18, 3), w[t]));
                });
            }
            unroll!(t in 0..16 {
                let [a, b, c, d, e, f, g, h] = state;
                let input = $add(h, $add($splat(constants[t] as i32), w[t]));
                let t1 = $add($add(input, ch(e, f, g)), big_sigma(e, 6, 11, 25));
                let t2 = $add(big_sigma(a, 2, 13, 22), maj(a, b, c));
                state = [$add(t1, t2), a, b, c, $add(d, t1), e, f, g];
            });
        }
        [0, 1, 2, 3].map(|i| $add(state[i], initial[i]))
    }};
}

#[target_feature(enable = "avx512f,avx512bw")]
fn hash_avx512(blocks: &[Block], out: &mut [Fingerprint]) {
    // Hidden, or the compiler merges it into the riffles and emulates both, byte by byte.
    let big_endian = std::hint::black_box(_mm512_set4_epi32(
        0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203,
    ));
    // SAFETY: vectors and arrays of integers of one size have the same valid values.
    let rows = unsafe { transmute::<[Block; LANES], [__m512i; 16]>(from_fn(|i| *lane(blocks, i))) };
    let mut words = riffle(riffle(riffle(riffle(rows))));
    for word in &mut words {
        *word = _mm512_shuffle_epi8(*word, big_endian);
    }
    let digests = compress!(
        words,
        _mm512_set1_epi32,
        _mm512_add_epi32,
        _mm512_xor_si512,
        _mm512_and_si512,
        _mm512_srlv_epi32,
        _mm512_rorv_epi32
    );
    let mut rows = riffle(riffle(digests));
    for row in &mut rows {
        *row = _mm512_shuffle_epi8(*row, big_endian);
    }
    // SAFETY: as above.
    let fingerprints = unsafe { transmute::<[__m512i; 4], [[u8; 16]; LANES]>(rows) };
    for (out, bytes) in out.iter_mut().zip(fingerprints) {
        *out = Fingerprint(bytes);
    }
}

/// Interleaves the words of the first half of the rows with those of the second.
/// Doing so `log2(N)` times transposes them.
#[inline]
#[target_feature(enable = "avx512f")]
fn riffle<const N: usize>(rows: [__m512i; N]) -> [__m512i; N] {
    let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
    let mut riffled = rows;
    for i in 0..N / 2 {
        riffled[2 * i] = _mm512_permutex2var_epi32(rows[i], low, rows[i + N / 2]);
        riffled[2 * i + 1] = _mm512_permutex2var_epi32(rows[i], high, rows[i + N / 2]);
    }
    riffled
}

#[target_feature(enable = "avx2")]
fn hash_avx2(blocks: &[Block], out: &mut [Fingerprint]) {
    let rotate_right = |x, n| {
        let rest = _mm256_sub_epi32(_mm256_set1_epi32(32), n);
        _mm256_or_si256(_mm256_srlv_epi32(x, n), _mm256_sllv_epi32(x, rest))
    };
    for (blocks, out) in blocks.chunks(8).zip(out.chunks_mut(8)) {
        let word = |i: usize, at: usize| u32::from_be_bytes(lane(blocks, at).as_chunks().0[i]);
        let words = from_fn(|i| from_fn(|lane| word(i, lane)));
        // SAFETY: vectors and arrays of integers of one size have the same valid values.
        let words = unsafe { transmute::<[[u32; 8]; 16], [__m256i; 16]>(words) };
        let digests = compress!(
            words,
            _mm256_set1_epi32,
            _mm256_add_epi32,
            _mm256_xor_si256,
            _mm256_and_si256,
            _mm256_srlv_epi32,
            rotate_right
        );
        // SAFETY: as above.
        let words = unsafe { transmute::<[__m256i; 4], [[u32; 8]; 4]>(digests) };
        for (lane, out) in out.iter_mut().enumerate() {
            *out = truncate(from_fn(|i| words[i][lane]));
        }
    }
}
