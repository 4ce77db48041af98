//! The special functions that `libm` lacks.

use std::ops::{Add, Div, Sub};
use std::sync::LazyLock;

use errorfunctions::{ComplexErrorFunctions, RealErrorFunctions};
use num_complex::Complex64;

use crate::polynomial::Chebyshev;

/// Euler's constant γ.
pub const EULER_MASCHERONI: f64 = 0.577_215_664_901_532_9;

/// exp(x²) erfc(x)
pub fn erfcx(x: f64) -> f64 {
    RealErrorFunctions::erfcx(x)
}

/// Faddeeva's function exp(−z²) erfc(−iz).
pub fn faddeeva(z: Complex64) -> Complex64 {
    z.w()
}

/// K₀ and K₁ in the right half-plane. They are NaN where they overflow.
pub fn complex_macdonald(z: Complex64) -> [Complex64; 2] {
    [0.0, 1.0].map(|order| complex_bessel::besselk(order, z).unwrap_or(f64::NAN.into()))
}

/// K₀ and K₁ for x > 0.
pub fn macdonald(x: f64) -> [f64; 2] {
    /// From here on, √x exp(x) K(x) is smooth in 1/x, and its fit is several times faster than the general algorithm.
    const FAR: f64 = 2.0;
    static FITS: LazyLock<[Chebyshev; 2]> = LazyLock::new(|| {
        let scaled =
            |order: f64, x: f64| complex_bessel::besselk_scaled(order, x.into()).map_or(f64::NAN, |k| x.sqrt() * k.re);
        [0.0, 1.0].map(|order| Chebyshev::fit(0.0, |u| scaled(order, 2.0 * FAR / (u + 1.0))))
    });
    if x < FAR {
        return complex_macdonald(x.into()).map(|k| k.re);
    }
    let (u, decay) = (2.0 * FAR / x - 1.0, (-x).exp() / x.sqrt());
    [decay * FITS[0].at(u), decay * FITS[1].at(u)]
}

/// The exponential integral E₁(x) for x ≥ 1.
pub fn exponential_integral(x: f64) -> f64 {
    (-x).exp() / continued_fraction(x, x)
}

/// E₁(`root`²) for a root with no negative real part, which settles the branch on the negative axis.
pub fn exponential_integral_of_square(root: Complex64) -> Complex64 {
    let (z, depth) = (root * root, root.re * root.re);
    // The terms of the power series cancel by exp(2 depth).
    if depth > 1.0 {
        return (-z).exp() / continued_fraction(z, depth);
    }
    let (mut sum, mut power) = (Complex64::ZERO, Complex64::ONE);
    for n in (1..20 + (3.0 * z.norm()) as u32).map(f64::from) {
        power *= -z / n;
        sum += power / n;
    }
    -EULER_MASCHERONI - 2.0 * root.ln() - sum
}

/// exp(−z)/E₁(z) = z + 1 − 1²/(z + 3 − 2²/(z + 5 − …)). With n terms it errs by about exp(−4√(n `depth`)), where
/// the depth is (Re √z)².
fn continued_fraction<Z>(z: Z, depth: f64) -> Z
where
    Z: Copy + Add<f64, Output = Z> + Sub<Output = Z>,
    f64: Div<Z, Output = Z>,
{
    let terms = 8 + (100.0 * depth.recip()) as u32;
    let last = z + f64::from(2 * terms + 1);
    (1..=terms).rev().map(f64::from).fold(last, |tail, n| z + (2.0 * n - 1.0) - n * n / tail)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_function_agrees_with_that_of_scipy() {
        let assert_close = |found: Complex64, expected: Complex64, error: f64, at: Complex64| {
            assert!((found - expected).norm() <= error * expected.norm(), "{found} is not {expected} at {at}");
        };
        for x in (-40..34).map(|power| 1.2f64.powi(power)) {
            let (mut found, mut expected) = (macdonald(x).to_vec(), vec![xsf::bessel_k0(x), xsf::bessel_k1(x)]);
            found.extend([erfcx(x), exponential_integral(1.0 + x)]);
            expected.extend([xsf::erfcx(x), xsf::exp1(1.0 + x)]);
            found
                .iter()
                .zip(expected)
                .for_each(|(found, expected)| assert_close(found.into(), expected.into(), 1e-14, x.into()));
            for z in (0..8).map(|turn| Complex64::from_polar(x.min(6.0), -0.22 * f64::from(turn))) {
                assert_close(faddeeva(Complex64::I * z), xsf::wofz(Complex64::I * z), 1e-13, z);
                assert_close(complex_macdonald(z)[1], xsf::bessel_k(1.0, z), 1e-14, z);
                assert_close(exponential_integral_of_square(z), xsf::exp1(z * z), 1e-11, z);
            }
            let on_cut = Complex64::new(0.0, -x.min(6.0));
            let expected = Complex64::new(-xsf::expi(on_cut.norm_sqr()), std::f64::consts::PI);
            assert_close(exponential_integral_of_square(on_cut), expected, 1e-14, on_cut);
        }
    }
}
