//! The two precisions.

use std::fmt::Debug;

use num_traits::{Float, FromPrimitive, NumAssign, Signed};

mod sealed {
    pub trait Sealed {}
}

/// The precision of a stage's arithmetic: `f32` or `f64`. Long sums are in `f64` either way.
pub trait Real:
    sealed::Sealed + bytemuck::Pod + Float + NumAssign + FromPrimitive + Signed + Default + Debug + Send + Sync + 'static
{
    /// Rounds `value` to this precision.
    #[doc(hidden)]
    fn of(value: f64) -> Self;

    /// The same number as an `f64`.
    #[doc(hidden)]
    fn wide(self) -> f64;

    /// A whole number from 0 to 2²³ as an index, with no check.
    #[doc(hidden)]
    fn whole(self) -> usize;

    /// The bits of the number, as an index.
    #[doc(hidden)]
    fn bits(self) -> usize;

    /// Replaces the last 9 or 12 bits by a tag: the least power of two that reaches the `size`, with its sign.
    #[doc(hidden)]
    fn with_tag(self, size: f64) -> Self;

    /// Calls the function of `F` that is for this precision.
    #[doc(hidden)]
    fn call<F: ByPrecision>(input: F::Input<'_, Self>) -> F::Output<Self>;
}

/// Two plain functions that generic code can call as one. Unlike a generic function, they are compiled in the crate
/// that defines them, and not again in each crate that uses them.
#[allow(missing_docs, reason = "the names are those of the precisions")]
pub trait ByPrecision {
    type Input<'a, T: Real>;
    type Output<T: Real>;

    fn single(input: Self::Input<'_, f32>) -> Self::Output<f32>;
    fn double(input: Self::Input<'_, f64>) -> Self::Output<f64>;
}

macro_rules! real {
    ($scalar:ty, $function:ident) => {
        impl sealed::Sealed for $scalar {}

        impl Real for $scalar {
            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $scalar
            }

            #[inline(always)]
            fn wide(self) -> f64 {
                f64::from(self)
            }

            #[inline(always)]
            fn whole(self) -> usize {
                // Adding 1/ε moves the integer into the low bits of the mantissa.
                (self + 1.0 / Self::EPSILON).to_bits() as usize & ((1 << 23) - 1)
            }

            #[inline(always)]
            fn bits(self) -> usize {
                self.to_bits() as usize
            }

            #[inline]
            fn with_tag(self, size: f64) -> Self {
                let fraction = Self::MANTISSA_DIGITS - 1;
                let tag = (Self::of(size).to_bits() + ((1 << fraction) - 1)) >> fraction;
                Self::from_bits(self.to_bits() & !(!0 >> fraction) | tag)
            }

            #[inline(always)]
            fn call<F: ByPrecision>(input: F::Input<'_, Self>) -> F::Output<Self> {
                F::$function(input)
            }
        }
    };
}

real!(f32, single);
real!(f64, double);
