//! 1/√x without the divider, which takes 30 cycles or more for the root and the quotient of a 512-bit vector.
//!
//! With y an estimate of 14 bits and e = 1 − xy², 1/√x = y (1 + e/2 + 3e²/8 + 5e³/16 + …). In single precision,
//! its cube is y³ (1 + 3e/2).

use fearless_simd::{Simd, f32x4, f32x8, f32x16, f64x4, f64x8};

pub(crate) trait InverseRoot: Sized {
    #[inline(always)]
    fn refined_estimate(self) -> Option<Self> {
        None
    }

    #[inline(always)]
    fn refined_cube(self) -> Option<Self> {
        None
    }
}

impl<S: Simd> InverseRoot for f32x4<S> {}
impl<S: Simd> InverseRoot for f32x8<S> {}
impl<S: Simd> InverseRoot for f64x4<S> {}

macro_rules! refined {
    ($vector:ident, $estimate:ident, $highest:expr $(, $lower:expr)*) => {
        impl<S: Simd> InverseRoot for $vector<S> {
            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn refined_estimate(self) -> Option<Self> {
                use fearless_simd::{SimdBase, SimdFloat, SimdInto};

                let isa = self.simd;
                isa.level().as_avx512()?;
                // SAFETY: the token shows that the processor has AVX-512.
                let estimate: Self = unsafe { std::arch::x86_64::$estimate(self.into()) }.simd_into(isa);
                let residual = (-self * estimate).mul_add(estimate, Self::splat(isa, 1.0));
                let series = Self::splat(isa, $highest)$(.mul_add(residual, Self::splat(isa, $lower)))*;
                Some((estimate * series).mul_add(residual, estimate))
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(always)]
            fn refined_cube(self) -> Option<Self> {
                use fearless_simd::{SimdBase, SimdFloat, SimdInto};

                if Self::LEN == 8 {
                    return self.refined_estimate().map(#[inline(always)] |root| root * root * root);
                }
                let isa = self.simd;
                isa.level().as_avx512()?;
                // SAFETY: the token shows that the processor has AVX-512.
                let estimate: Self = unsafe { std::arch::x86_64::$estimate(self.into()) }.simd_into(isa);
                let square = estimate * estimate;
                Some((square * estimate) * (square * self).mul_add(Self::splat(isa, -1.5), Self::splat(isa, 2.5)))
            }
        }
    };
}

refined!(f32x16, _mm512_rsqrt14_ps, 0.5);
refined!(f64x8, _mm512_rsqrt14_pd, 5.0 / 16.0, 3.0 / 8.0, 0.5);
