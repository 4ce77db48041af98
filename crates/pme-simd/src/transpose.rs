//! Moves between one quad for each atom and one vector for each component.
//!
//! The portable shuffles cross the 128-bit halves of an AVX register, which is slow, so the wider types
//! have forms of their own there.

use fearless_simd::{Simd, SimdBase, SimdCombine, SimdSplit, f32x4, f32x8, f32x16, f64x4, f64x8};

pub(crate) trait Transpose<Quad>: Sized {
    fn gather(first: usize, quad: &impl Fn(usize) -> Quad) -> [Self; 4];
    fn scatter(vectors: [Self; 4], first: usize, sink: &mut impl FnMut(usize, Quad));
    fn sums(vectors: [Self; 4]) -> Quad;
}

/// Transposes a 4 × 4 matrix.
#[inline(always)]
fn by_zipping<S: Simd, V: SimdBase<S>>([a, b, c, d]: [V; 4]) -> [V; 4] {
    let ((ac_low, ac_high), (bd_low, bd_high)) = (a.interleave(c), b.interleave(d));
    let ((first, second), (third, fourth)) = (ac_low.interleave(bd_low), ac_high.interleave(bd_high));
    [first, second, third, fourth]
}

#[inline(always)]
fn square_f64<S: Simd>(rows: [f64x4<S>; 4]) -> [f64x4<S>; 4] {
    #[cfg(target_arch = "x86_64")]
    if rows[0].simd.level().as_avx2().is_some() {
        // SAFETY: the token shows that the processor has AVX2.
        return unsafe { avx::square_f64(rows) };
    }
    by_zipping(rows)
}

/// Transposes the 4 × 4 matrices in the low and in the high halves.
#[inline(always)]
fn two_squares_f32<S: Simd>(rows: [f32x8<S>; 4]) -> [f32x8<S>; 4] {
    #[cfg(target_arch = "x86_64")]
    if rows[0].simd.level().as_avx2().is_some() {
        // SAFETY: the token shows that the processor has AVX2.
        return unsafe { avx::two_squares_f32(rows) };
    }
    let (low, high) = halves(rows);
    joined(by_zipping(low), by_zipping(high))
}

#[inline(always)]
fn halves<S: Simd, V: SimdSplit<S>>([a, b, c, d]: [V; 4]) -> ([V::Split; 4], [V::Split; 4]) {
    let (a, b, c, d) = (a.split(), b.split(), c.split(), d.split());
    ([a.0, b.0, c.0, d.0], [a.1, b.1, c.1, d.1])
}

#[inline(always)]
fn joined<S: Simd, V: SimdCombine<S>>(low: [V; 4], high: [V; 4]) -> [V::Combined; 4] {
    [low[0].combine(high[0]), low[1].combine(high[1]), low[2].combine(high[2]), low[3].combine(high[3])]
}

#[inline(always)]
fn fetch<Quad>(first: usize, quad: &impl Fn(usize) -> Quad) -> [Quad; 4] {
    [quad(first), quad(first + 1), quad(first + 2), quad(first + 3)]
}

#[inline(always)]
fn deliver<Quad: Copy>(quads: [Quad; 4], first: usize, sink: &mut impl FnMut(usize, Quad)) {
    sink(first, quads[0]);
    sink(first + 1, quads[1]);
    sink(first + 2, quads[2]);
    sink(first + 3, quads[3]);
}

macro_rules! square {
    ($vector:ident, $transpose:ident) => {
        impl<S: Simd> Transpose<Self> for $vector<S> {
            #[inline(always)]
            fn gather(first: usize, quad: &impl Fn(usize) -> Self) -> [Self; 4] {
                $transpose(fetch(first, quad))
            }
            #[inline(always)]
            fn scatter(vectors: [Self; 4], first: usize, sink: &mut impl FnMut(usize, Self)) {
                deliver($transpose(vectors), first, sink);
            }
            #[inline(always)]
            fn sums(vectors: [Self; 4]) -> Self {
                let [a, b, c, d] = $transpose(vectors);
                (a + b) + (c + d)
            }
        }
    };
}

square!(f32x4, by_zipping);
square!(f64x4, square_f64);

impl<S: Simd> Transpose<f32x4<S>> for f32x8<S> {
    #[inline(always)]
    fn gather(first: usize, quad: &impl Fn(usize) -> f32x4<S>) -> [Self; 4] {
        two_squares_f32(joined(fetch(first, quad), fetch(first + 4, quad)))
    }
    #[inline(always)]
    fn scatter(vectors: [Self; 4], first: usize, sink: &mut impl FnMut(usize, f32x4<S>)) {
        let (low, high) = halves(two_squares_f32(vectors));
        deliver(low, first, sink);
        deliver(high, first + 4, sink);
    }
    #[inline(always)]
    fn sums(vectors: [Self; 4]) -> f32x4<S> {
        let [a, b, c, d] = two_squares_f32(vectors);
        let (low, high) = ((a + b) + (c + d)).split();
        low + high
    }
}

impl<S: Simd> Transpose<f64x4<S>> for f64x8<S> {
    #[inline(always)]
    fn gather(first: usize, quad: &impl Fn(usize) -> f64x4<S>) -> [Self; 4] {
        joined(f64x4::gather(first, quad), f64x4::gather(first + 4, quad))
    }
    #[inline(always)]
    fn scatter(vectors: [Self; 4], first: usize, sink: &mut impl FnMut(usize, f64x4<S>)) {
        let (low, high) = halves(vectors);
        f64x4::scatter(low, first, sink);
        f64x4::scatter(high, first + 4, sink);
    }
    #[inline(always)]
    fn sums(vectors: [Self; 4]) -> f64x4<S> {
        let (low, high) = halves(vectors);
        f64x4::sums([low[0] + high[0], low[1] + high[1], low[2] + high[2], low[3] + high[3]])
    }
}

/// Transposes the 4 × 4 matrix in each quarter.
#[inline(always)]
fn four_squares_f32<S: Simd>(rows: [f32x16<S>; 4]) -> [f32x16<S>; 4] {
    #[cfg(target_arch = "x86_64")]
    if rows[0].simd.level().as_avx512().is_some() {
        // SAFETY: the token shows that the processor has AVX-512.
        return unsafe { avx::four_squares_f32(rows) };
    }
    let (low, high) = halves(rows);
    joined(two_squares_f32(low), two_squares_f32(high))
}

impl<S: Simd> Transpose<f32x4<S>> for f32x16<S> {
    #[inline(always)]
    fn gather(first: usize, quad: &impl Fn(usize) -> f32x4<S>) -> [Self; 4] {
        let low = joined(fetch(first, quad), fetch(first + 4, quad));
        four_squares_f32(joined(low, joined(fetch(first + 8, quad), fetch(first + 12, quad))))
    }
    #[inline(always)]
    fn scatter(vectors: [Self; 4], first: usize, sink: &mut impl FnMut(usize, f32x4<S>)) {
        let (low, high) = halves(four_squares_f32(vectors));
        let ((a, b), (c, d)) = (halves(low), halves(high));
        deliver(a, first, sink);
        deliver(b, first + 4, sink);
        deliver(c, first + 8, sink);
        deliver(d, first + 12, sink);
    }
    #[inline(always)]
    fn sums(vectors: [Self; 4]) -> f32x4<S> {
        let [a, b, c, d] = four_squares_f32(vectors);
        let [low, high] = ((a + b) + (c + d)).ends();
        let (low, high) = (low + high).split();
        low + high
    }
}

/// A vector as one or two rows of a stencil.
pub(crate) trait Rows<Row> {
    fn repeat(row: Row) -> Self;
    fn ends(self) -> [Row; 2];
}

macro_rules! one_row {
    ($($vector:ident)*) => {$(
        impl<S: Simd> Rows<Self> for $vector<S> {
            #[inline(always)]
            fn repeat(row: Self) -> Self {
                row
            }
            #[inline(always)]
            fn ends(self) -> [Self; 2] {
                [self; 2]
            }
        }
    )*};
}

one_row!(f32x4 f32x8 f64x4 f64x8);

impl<S: Simd> Rows<f32x8<S>> for f32x16<S> {
    #[inline(always)]
    fn repeat(row: f32x8<S>) -> Self {
        row.combine(row)
    }
    #[inline(always)]
    fn ends(self) -> [f32x8<S>; 2] {
        self.split().into()
    }
}

#[cfg(target_arch = "x86_64")]
mod avx {
    use std::arch::x86_64::*;

    use fearless_simd::{Simd, SimdInto, f32x8, f32x16, f64x4};

    /// Keeps the compiler from taking the quarters apart first, and shuffling each by itself.
    #[target_feature(enable = "avx512f")]
    #[inline]
    fn opaque(mut vector: __m512) -> __m512 {
        // SAFETY: there is no instruction.
        unsafe { std::arch::asm!("/* {0} */", inout(zmm_reg) vector, options(pure, nomem, nostack, preserves_flags)) };
        vector
    }

    /// # Safety
    /// The processor must have AVX-512.
    #[inline(always)]
    pub unsafe fn four_squares_f32<S: Simd>(rows: [f32x16<S>; 4]) -> [f32x16<S>; 4] {
        let isa = rows[0].simd;
        let [a, b, c, d]: [__m512; 4] = [rows[0].into(), rows[1].into(), rows[2].into(), rows[3].into()];
        // SAFETY: passed on to the caller.
        unsafe {
            let (ab_low, ab_high) = (_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
            let (cd_low, cd_high) = (_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
            [
                opaque(_mm512_shuffle_ps::<0x44>(ab_low, cd_low)).simd_into(isa),
                opaque(_mm512_shuffle_ps::<0xee>(ab_low, cd_low)).simd_into(isa),
                opaque(_mm512_shuffle_ps::<0x44>(ab_high, cd_high)).simd_into(isa),
                opaque(_mm512_shuffle_ps::<0xee>(ab_high, cd_high)).simd_into(isa),
            ]
        }
    }

    /// # Safety
    /// The processor must have AVX.
    #[inline(always)]
    pub unsafe fn two_squares_f32<S: Simd>(rows: [f32x8<S>; 4]) -> [f32x8<S>; 4] {
        let isa = rows[0].simd;
        let [a, b, c, d]: [__m256; 4] = [rows[0].into(), rows[1].into(), rows[2].into(), rows[3].into()];
        // SAFETY: passed on to the caller.
        unsafe {
            let (ab_low, ab_high) = (_mm256_unpacklo_ps(a, b), _mm256_unpackhi_ps(a, b));
            let (cd_low, cd_high) = (_mm256_unpacklo_ps(c, d), _mm256_unpackhi_ps(c, d));
            [
                _mm256_shuffle_ps::<0x44>(ab_low, cd_low).simd_into(isa),
                _mm256_shuffle_ps::<0xee>(ab_low, cd_low).simd_into(isa),
                _mm256_shuffle_ps::<0x44>(ab_high, cd_high).simd_into(isa),
                _mm256_shuffle_ps::<0xee>(ab_high, cd_high).simd_into(isa),
            ]
        }
    }

    /// # Safety
    /// The processor must have AVX.
    #[inline(always)]
    pub unsafe fn square_f64<S: Simd>(rows: [f64x4<S>; 4]) -> [f64x4<S>; 4] {
        let isa = rows[0].simd;
        let [a, b, c, d]: [__m256d; 4] = [rows[0].into(), rows[1].into(), rows[2].into(), rows[3].into()];
        // SAFETY: passed on to the caller.
        unsafe {
            let (ac_low, ac_high) = (_mm256_permute2f128_pd::<0x20>(a, c), _mm256_permute2f128_pd::<0x31>(a, c));
            let (bd_low, bd_high) = (_mm256_permute2f128_pd::<0x20>(b, d), _mm256_permute2f128_pd::<0x31>(b, d));
            [
                _mm256_unpacklo_pd(ac_low, bd_low).simd_into(isa),
                _mm256_unpackhi_pd(ac_low, bd_low).simd_into(isa),
                _mm256_unpacklo_pd(ac_high, bd_high).simd_into(isa),
                _mm256_unpackhi_pd(ac_high, bd_high).simd_into(isa),
            ]
        }
    }
}
