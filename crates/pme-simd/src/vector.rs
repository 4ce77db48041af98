//! The operations that kernels may use on a vector.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use fearless_simd::{Select, Simd, SimdBase, SimdFloat, SimdInt, SimdMask, f32x4, f32x8, f32x16, f64x4, f64x8};
use num_complex::Complex;

use crate::real::Real;
use crate::roots::InverseRoot;
use crate::transpose::{Rows, Transpose};

mod sealed {
    /// Only the vectors of this module have the layout that the casts of [`Vector`](super::Vector) rely on.
    pub trait Sealed {}
}

/// A vector of 4, 8 or 16 numbers. It is sealed.
#[allow(missing_docs, reason = "the undocumented methods are those of f64, lane by lane")]
pub trait Vector:
    sealed::Sealed
    + Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    type Scalar: Real;
    /// Proof that the processor has the instructions.
    type Isa: Copy;
    /// Four lanes: x, y, z and one more value of a single atom.
    type Quad: Vector<Scalar = Self::Scalar, Isa = Self::Isa>;
    /// At most eight lanes: a part of a stencil's row.
    type Row: Vector<Scalar = Self::Scalar, Isa = Self::Isa>;
    const LANES: usize;
    /// Whether the instruction set is SSE2. Few processors have no more, so special loops do not repay compiling them.
    const IS_FALLBACK: bool;

    fn isa(self) -> Self::Isa;
    fn splat(isa: Self::Isa, value: Self::Scalar) -> Self;
    /// Reads the start of `values`.
    fn load(isa: Self::Isa, values: &[Self::Scalar]) -> Self;
    fn lanes(&self) -> &[Self::Scalar];
    fn lanes_mut(&mut self) -> &mut [Self::Scalar];
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn sqrt(self) -> Self;
    /// 1/√x to the last bit or two, where that is much faster than a root and a quotient. It is NaN at zero.
    fn fast_inverse_root(self) -> Option<Self>;
    /// x^(−3/2) to the last bits, where that is much faster than a root and a quotient.
    fn fast_inverse_root_cubed(self) -> Option<Self>;
    fn abs(self) -> Self;
    fn floor(self) -> Self;
    fn round(self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// `self` in the lanes where `a < b`, and zero in the others, even where `self` is not finite.
    fn where_less(self, a: Self, b: Self) -> Self;
    /// `self` in the lanes where `a < b`, and `otherwise` in the others.
    fn if_less_else(self, a: Self, b: Self, otherwise: Self) -> Self;
    /// `self` in the lanes whose bit is set, and `otherwise` in the others.
    fn if_bits_else(self, bits: u16, otherwise: Self) -> Self;
    /// One bit for each lane that is below `limit`.
    fn bits_below(self, limit: Self) -> u32;
    /// The sum of the lanes.
    fn sum(self) -> Self::Scalar;
    /// Cuts each octave of the positive numbers into 2^`bits` equal intervals. Returns where that of each lane starts,
    /// and its number, which grows by one from each interval to the next.
    fn interval(self, bits: u32) -> [Self; 2];
    /// The signed power of two that [`Real::with_tag`] has put into each lane.
    fn tag(self) -> Self;
    /// The bits of each lane become four times its whole number, or at most four times that of `last`.
    #[doc(hidden)]
    fn starts_of_rows(self, last: Self) -> Self;
    /// Four vectors, whose lane `l` holds the four values of `quad(l)`.
    fn from_quads(quad: impl Fn(usize) -> Self::Quad) -> [Self; 4];
    /// The inverse of [`Self::from_quads`].
    fn into_quads(vectors: [Self; 4], sink: impl FnMut(usize, Self::Quad));
    /// The sums of the lanes of four vectors.
    fn sum4(vectors: [Self; 4]) -> Self::Quad;
    /// The `row` once, or twice if the vector has the room.
    fn repeated(row: Self::Row) -> Self;
    /// The first row and the last, which may be the same.
    fn rows(self) -> [Self::Row; 2];
    /// Writes `first + step · lane` for each lane whose bit is set to the start of `out`, and anything up to `LANES`.
    fn list_bits(isa: Self::Isa, bits: u32, first: u32, step: u32, out: &mut [u32]);
    /// Compiles `body` as a function of its own, for kernels that are called from several places.
    fn outlined<R>(isa: Self::Isa, body: impl FnOnce() -> R) -> R;

    #[inline(always)]
    fn constant(isa: Self::Isa, value: f64) -> Self {
        Self::splat(isa, Real::of(value))
    }

    #[inline(always)]
    fn zero(isa: Self::Isa) -> Self {
        Self::constant(isa, 0.0)
    }

    /// The first `rows`, one in each lane.
    #[inline(always)]
    fn load_quads(isa: Self::Isa, rows: &[[Self::Scalar; 4]]) -> [Self; 4] {
        let rows = &rows[..Self::LANES];
        Self::from_quads(
            #[inline(always)]
            |lane| Self::Quad::load(isa, &rows[lane]),
        )
    }

    /// Writes the start of `values`.
    #[inline(always)]
    fn store(self, values: &mut [Self::Scalar]) {
        values[..Self::LANES].copy_from_slice(self.lanes());
    }

    /// Adds to the start of `values`.
    #[inline(always)]
    fn add_to(self, isa: Self::Isa, values: &mut [Self::Scalar]) {
        (Self::load(isa, values) + self).store(values);
    }

    /// Fills `values` with zeros by plain stores. The `memset` of glibc leaves large buffers outside the nearest caches.
    #[inline(always)]
    fn clear(isa: Self::Isa, values: &mut [Self::Scalar]) {
        let (zero, mut vectors) =
            (Self::constant(isa, std::hint::black_box(0.0)), values.chunks_exact_mut(Self::LANES));
        for values in &mut vectors {
            zero.store(values);
        }
        vectors.into_remainder().fill(Real::of(0.0));
    }

    /// Views an aligned buffer as pairs of whole vectors.
    #[inline(always)]
    fn complex_mut(_: Self::Isa, values: &mut [Self::Scalar]) -> &mut [Complex<Self>] {
        // SAFETY: `Complex` is `repr(C)`, and the caller holds the token.
        unsafe { cast(values) }
    }

    /// Views an aligned buffer as groups of whole vectors.
    #[inline(always)]
    fn groups_mut<const N: usize>(_: Self::Isa, values: &mut [Self::Scalar]) -> &mut [[Self; N]] {
        // SAFETY: the caller holds the token.
        unsafe { cast(values) }
    }
}

/// Runs `body` with the instructions of `isa` enabled.
#[inline(always)]
pub(crate) fn enter<S: Simd, R>(isa: S, body: impl FnOnce() -> R) -> R {
    #[repr(align(64))]
    struct CacheLine(#[expect(dead_code)] u8);
    isa.vectorize(
        #[inline(always)]
        || {
            // Without an aligned local, LLVM leaves the frame aligned to 16 bytes, and spilled vectors straddle lines.
            std::hint::black_box(&mut CacheLine(0));
            body()
        },
    )
}

/// # Safety
/// `Vectors` must consist of vectors of `T`, each being its lanes and a token of no size that the caller holds.
#[inline(always)]
unsafe fn cast<T, Vectors>(values: &mut [T]) -> &mut [Vectors] {
    // SAFETY: passed on to the caller.
    let (before, vectors, _) = unsafe { values.align_to_mut() };
    assert!(before.is_empty(), "the buffer is not aligned");
    vectors
}

macro_rules! vector {
    ($vector:ident, $scalar:ty, $lanes:expr, $quad:ident, $row:ident) => {
        impl<S: Simd> sealed::Sealed for $vector<S> {}

        impl<S: Simd> Vector for $vector<S> {
            type Scalar = $scalar;
            type Isa = S;
            type Quad = $quad<S>;
            type Row = $row<S>;
            const LANES: usize = $lanes;
            const IS_FALLBACK: bool = cfg!(target_arch = "x86_64") && size_of::<S::f64s>() == 16;

            #[inline(always)]
            fn isa(self) -> S {
                self.simd
            }
            #[inline(always)]
            fn splat(isa: S, value: $scalar) -> Self {
                SimdBase::splat(isa, value)
            }
            #[inline(always)]
            fn load(isa: S, values: &[$scalar]) -> Self {
                SimdBase::from_slice(isa, &values[..$lanes])
            }
            #[inline(always)]
            fn lanes(&self) -> &[$scalar] {
                SimdBase::as_slice(self)
            }
            #[inline(always)]
            fn lanes_mut(&mut self) -> &mut [$scalar] {
                SimdBase::as_mut_slice(self)
            }
            #[inline(always)]
            fn mul_add(self, factor: Self, term: Self) -> Self {
                SimdFloat::mul_add(self, factor, term)
            }
            #[inline(always)]
            fn sqrt(self) -> Self {
                SimdFloat::sqrt(self)
            }
            #[inline(always)]
            fn fast_inverse_root(self) -> Option<Self> {
                self.refined_estimate()
            }
            #[inline(always)]
            fn fast_inverse_root_cubed(self) -> Option<Self> {
                self.refined_cube()
            }
            #[inline(always)]
            fn abs(self) -> Self {
                Self::from_bits(self.to_bits() << 1 >> 1)
            }
            #[inline(always)]
            fn floor(self) -> Self {
                SimdFloat::floor(self)
            }
            #[inline(always)]
            fn round(self) -> Self {
                SimdFloat::round_ties_even(self)
            }
            #[inline(always)]
            fn min(self, other: Self) -> Self {
                SimdBase::min(self, other)
            }
            #[inline(always)]
            fn max(self, other: Self) -> Self {
                SimdBase::max(self, other)
            }
            #[inline(always)]
            fn where_less(self, a: Self, b: Self) -> Self {
                if size_of::<Self>() == 64 {
                    a.simd_lt(b).select(self, SimdBase::splat(self.simd, 0.0))
                } else {
                    Self::from_bits(self.to_bits() & a.simd_lt(b).to_vector().cast_unsigned())
                }
            }
            #[inline(always)]
            fn if_less_else(self, a: Self, b: Self, otherwise: Self) -> Self {
                a.simd_lt(b).select(self, otherwise)
            }
            #[inline(always)]
            fn if_bits_else(self, bits: u16, otherwise: Self) -> Self {
                <Self as SimdBase<S>>::Mask::from_bitmask(self.simd, bits.into()).select(self, otherwise)
            }
            #[inline(always)]
            fn bits_below(self, limit: Self) -> u32 {
                self.simd_lt(limit).to_bitmask() as u32
            }
            #[inline(always)]
            fn sum(self) -> $scalar {
                self.reduce_sum()
            }
            #[inline(always)]
            fn interval(self, bits: u32) -> [Self; 2] {
                // From 1/ε on, the lowest bits of a number count in ones.
                let (shift, whole) = (<$scalar>::MANTISSA_DIGITS - 1 - bits, 1.0 / <$scalar>::EPSILON);
                let number = self.to_bits() >> shift;
                [Self::from_bits(number << shift), Self::from_bits(number | whole.to_bits()) - whole]
            }
            #[inline(always)]
            fn tag(self) -> Self {
                Self::from_bits(self.to_bits() << (<$scalar>::MANTISSA_DIGITS - 1))
            }
            #[inline(always)]
            fn starts_of_rows(self, last: Self) -> Self {
                let whole = 1.0 / <$scalar>::EPSILON;
                let (row, last) =
                    ((self + whole).to_bits() ^ whole.to_bits(), (last + whole).to_bits() ^ whole.to_bits());
                Self::from_bits(SimdBase::min(row, last) << 2)
            }
            #[inline(always)]
            fn from_quads(quad: impl Fn(usize) -> $quad<S>) -> [Self; 4] {
                Transpose::gather(0, &quad)
            }
            #[inline(always)]
            fn into_quads(vectors: [Self; 4], mut sink: impl FnMut(usize, $quad<S>)) {
                Transpose::scatter(vectors, 0, &mut sink);
            }
            #[inline(always)]
            fn sum4(vectors: [Self; 4]) -> $quad<S> {
                Transpose::sums(vectors)
            }
            #[inline(always)]
            fn repeated(row: $row<S>) -> Self {
                Rows::repeat(row)
            }
            #[inline(always)]
            fn rows(self) -> [$row<S>; 2] {
                Rows::ends(self)
            }
            #[inline(always)]
            fn list_bits(isa: S, bits: u32, first: u32, step: u32, out: &mut [u32]) {
                crate::bits::list::<S, $lanes>(isa, bits, first, step, out);
            }
            #[inline(never)]
            fn outlined<R>(isa: S, body: impl FnOnce() -> R) -> R {
                enter(isa, body)
            }
        }
    };
}

vector!(f32x4, f32, 4, f32x4, f32x4);
vector!(f32x8, f32, 8, f32x4, f32x8);
vector!(f32x16, f32, 16, f32x4, f32x8);
vector!(f64x4, f64, 4, f64x4, f64x4);
vector!(f64x8, f64, 8, f64x4, f64x8);

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch, f32x4, f32x8, f32x16, f64x4, f64x8};

    use super::{Real, Vector};
    use crate::{InstructionSet, Lookup, Vectorized};

    fn transposes<V: Vector>(isa: V::Isa) {
        let value = |lane: usize, k: usize| Real::of((10 * lane + k) as f64);
        let vectors = V::from_quads(|lane| V::Quad::load(isa, &[0, 1, 2, 3].map(|k| value(lane, k))));
        for k in 0..4 {
            assert!((0..V::LANES).all(|lane| vectors[k].lanes()[lane] == value(lane, k)));
            assert_eq!(V::sum4(vectors).lanes()[k].wide(), (0..V::LANES).map(|lane| (10 * lane + k) as f64).sum());
        }
        let mut seen = 0;
        V::into_quads(vectors, |lane, quad| {
            assert_eq!(quad.lanes(), [0, 1, 2, 3].map(|k| value(lane, k)));
            seen += 1 << lane;
        });
        assert_eq!(seen, (1 << V::LANES) - 1);
    }

    struct BitsAndRows;

    impl<T: Real> Vectorized<T> for BitsAndRows {
        type Output = ();

        fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
            for bits in (0..1 << V::LANES).step_by(7) {
                let (set, mut listed) = ((0..V::LANES as u32).filter(|lane| bits >> lane & 1 == 1), [0; 16]);
                V::list_bits(isa, bits, 100, 4, &mut listed);
                assert!(set.zip(listed).all(|(lane, listed)| listed == 100 + 4 * lane));
                assert_eq!(
                    V::zero(isa).bits_below(V::constant(isa, 1.0).if_bits_else(bits as u16, V::zero(isa))),
                    bits
                );
            }
            let row = V::Row::load(isa, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0].map(T::of));
            let [first, last] = V::repeated(row).if_bits_else(0xff, V::zero(isa)).rows();
            assert!(first.lanes() == row.lanes() && (last.sum() == T::zero()) == (V::LANES == 16));
        }
    }

    #[test]
    fn bits_choose_lanes_and_rows_keep_their_order() {
        for set in InstructionSet::available() {
            set.run::<f32, _>(BitsAndRows);
            set.run::<f64, _>(BitsAndRows);
        }
    }

    struct Tables;

    impl<T: Real> Vectorized<T> for Tables {
        type Output = ();

        fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) {
            let last_lane = |vector: V| vector.lanes()[V::LANES - 1].wide();
            let [below, above] = [0.24, 0.33].map(|x| V::constant(isa, x).interval(2).map(last_lane));
            assert_eq!([below[0], above[0], above[1] - below[1]], [0.218_75, 0.312_5, 2.0]);
            for (size, tag) in [(0.0, 0.0), (0.3, 0.5), (-4.0, -4.0), (f64::INFINITY, f64::INFINITY)] {
                let tagged = V::splat(isa, T::of(-1.7).with_tag(size));
                assert!(last_lane(tagged.tag()) == tag && (last_lane(tagged.abs()) - 1.7).abs() < 1e-4);
            }
            let table = [0.0, 4.0, 8.0].map(|first| [first, first + 1.0, first + 2.0, first + 3.0].map(T::of));
            for (row, first) in [(0.0, 0.0), (1.0, 4.0), (3.0, 8.0), (-1.0, 8.0), (1e30, 8.0), (f64::NAN, 8.0)] {
                let found = Lookup::new(&table, V::constant(isa, row).if_bits_else(!1, V::zero(isa))).read();
                assert_eq!(found.map(last_lane), [first, first + 1.0, first + 2.0, first + 3.0]);
                assert_eq!(found.map(|part| part.lanes()[0]), table[0]);
            }
        }
    }

    #[test]
    fn intervals_tags_and_rows_come_from_the_bits() {
        for set in InstructionSet::available() {
            set.run::<f32, _>(Tables);
            set.run::<f64, _>(Tables);
        }
    }

    struct WorstInverseRoot;

    impl<T: Real> Vectorized<T> for WorstInverseRoot {
        type Output = f64;

        #[inline(always)]
        fn run<V: Vector<Scalar = T>>(self, isa: V::Isa) -> f64 {
            let mut worst: f64 = 0.0;
            for x in (-2000..2000).map(|power| T::of(1.01f64.powi(power))) {
                let x_in_lanes = V::splat(isa, x);
                let root = x_in_lanes.fast_inverse_root().unwrap_or(V::constant(isa, 1.0) / x_in_lanes.sqrt());
                worst = worst.max((root.lanes()[0].wide() * x.wide().sqrt() - 1.0).abs());
                for cube in x_in_lanes.fast_inverse_root_cubed().into_iter() {
                    worst = worst.max((cube.lanes()[0].wide() * x.wide().powf(1.5) - 1.0).abs() / 2.0);
                }
            }
            worst / T::epsilon().wide()
        }
    }

    #[test]
    fn inverse_roots_are_precise_to_rounding() {
        for set in InstructionSet::available() {
            assert!(
                set.run::<f32, _>(WorstInverseRoot) <= 2.0 && set.run::<f64, _>(WorstInverseRoot) <= 2.0,
                "{set:?}"
            );
        }
    }

    struct Lanes;

    impl<T> Vectorized<T> for Lanes {
        type Output = usize;

        fn run<V: Vector<Scalar = T>>(self, _: V::Isa) -> usize {
            V::LANES
        }
    }

    #[test]
    fn each_set_knows_the_lanes_that_it_runs_on() {
        for set in InstructionSet::available() {
            assert_eq!([set.lanes::<f32>(), set.lanes::<f64>()], [set.run::<f32, _>(Lanes), set.run::<f64, _>(Lanes)]);
        }
    }

    #[test]
    fn every_width_transposes() {
        for level in [Level::baseline(), Level::new()] {
            dispatch!(level, isa => {
                transposes::<f32x4<_>>(isa);
                transposes::<f32x8<_>>(isa);
                transposes::<f32x16<_>>(isa);
                transposes::<f64x4<_>>(isa);
                transposes::<f64x8<_>>(isa);
            });
        }
    }
}
