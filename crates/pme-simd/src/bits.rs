//! Turns the set bits of a mask into a list of indices.

use fearless_simd::Simd;

/// The positions of the set bits of each byte, in ascending order.
static SET_BITS: [[u32; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut entry = 0;
    while entry < 256 * 8 {
        let (byte, bit) = (entry / 8, entry % 8);
        table[byte][(byte & ((1 << bit) - 1)).count_ones() as usize] = bit as u32;
        entry += 1;
    }
    table
};

/// See [`Vector::list_bits`](crate::Vector::list_bits).
#[inline(always)]
pub(crate) fn list<S: Simd, const LANES: usize>(
    #[allow(unused_variables)] isa: S,
    bits: u32,
    first: u32,
    step: u32,
    out: &mut [u32],
) {
    let (out, mut count) = (&mut out[..LANES], 0);
    #[cfg(target_arch = "x86_64")]
    if LANES == 16 && isa.level().as_avx512().is_some() {
        use std::arch::x86_64::*;
        // SAFETY: the token shows that the processor has AVX-512, and `out` has 16 entries.
        return unsafe {
            let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            let all = _mm512_add_epi32(
                _mm512_mullo_epi32(lanes, _mm512_set1_epi32(step as i32)),
                _mm512_set1_epi32(first as i32),
            );
            // Compressing in place avoids the false dependence that the zeroing form has on AMD's processors.
            _mm512_storeu_si512(out.as_mut_ptr().cast(), _mm512_mask_compress_epi32(all, bits as u16, all));
        };
    }
    for first_lane in (0..LANES as u32).step_by(8) {
        let (byte, len) = ((bits >> first_lane) as u8, LANES.min(8));
        out[count..count + len]
            .copy_from_slice(&SET_BITS[usize::from(byte)].map(|lane| first + step * (first_lane + lane))[..len]);
        count += byte.count_ones() as usize;
    }
}
