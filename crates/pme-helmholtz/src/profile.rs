//! The long-range part across d dimensions, P_d(ρ) = ∫ (4πτ)^(−d/2) exp(−γ²τ − ρ²/4τ) dτ over τ > 1/4α².
//!
//! It is the profile of one diffraction order across the lattice, where γ² = κ² − k², and the long-range part of one
//! source, where γ² = −k². Every function returns a value and its derivative by ρ, over ρ.

use std::f64::consts::{FRAC_2_SQRT_PI, PI, TAU};

use num_complex::Complex64;
use pme_math::special::{self, erfcx, faddeeva};

const I: Complex64 = Complex64::I;

/// The root of γ² = −k_z² on the outgoing branch: γ = −i k_z with Im k_z ≥ 0.
pub(crate) fn decay_rate(squared: Complex64) -> Complex64 {
    let root = Complex64::new(squared.re, squared.im.abs()).sqrt().conj();
    if squared.im == 0.0 && squared.re < 0.0 { Complex64::new(0.0, root.im) } else { root }
}

/// The whole integral, over all τ > 0: the field of a plane, a line or a point.
pub(crate) fn whole(dimensions: usize, gamma: Complex64, rho: f64) -> [Complex64; 2] {
    let (value, slope) = match dimensions {
        1 => {
            let half = 0.5 * (-gamma * rho).exp();
            (half / gamma, -half)
        }
        2 => {
            let [zeroth, first] = macdonald(gamma * rho);
            (zeroth / TAU, -gamma * first / TAU)
        }
        _ => {
            let value = (-gamma * rho).exp() / (2.0 * TAU * rho);
            (value, -value * (gamma + 1.0 / rho))
        }
    };
    [value, slope / rho]
}

/// K₀ and K₁ in the fourth quadrant. On its edges the real functions are many times faster.
fn macdonald(z: Complex64) -> [Complex64; 2] {
    match z {
        _ if z.re > 700.0 => [Complex64::ZERO; 2],
        Complex64 { re, im: 0.0 } => special::macdonald(re).map(Complex64::from),
        Complex64 { re: 0.0, im } => {
            let hankel = |j: f64, y: f64| 0.5 * PI * Complex64::new(j, y);
            [I * hankel(libm::j0(-im), libm::y0(-im)), -hankel(libm::j1(-im), libm::y1(-im))]
        }
        _ => special::complex_macdonald(z),
    }
}

/// P₁ = (exp(γz) erfc(γ/2α + αz) + exp(−γz) erfc(γ/2α − αz)) / 4γ, with its derivative by z itself.
/// `damping` is exp(−γ²/4α² − α²z²).
#[inline]
pub(crate) fn across_plane(gamma: Complex64, alpha: f64, z: f64, damping: Complex64) -> [Complex64; 2] {
    let scaled = |w: Complex64| if w.im == 0.0 { damping * erfcx(w.re) } else { damping * faddeeva(I * w) };
    let (b, x) = (gamma * (0.5 / alpha), alpha * z);
    let rising = scaled(b + x);
    let falling = if b.re >= x { scaled(b - x) } else { 2.0 * (-gamma * z).exp() - scaled(x - b) };
    [0.25 * (rising + falling) / gamma, 0.25 * (rising - falling)]
}

/// P₂ or P₃ as a power series in ρ², whose terms cancel by no more than exp(α²ρ²).
#[derive(Clone, Debug)]
pub(crate) struct Series(Vec<Complex64>);

impl Series {
    /// Good up to ρ = `radius`.
    pub fn new(dimensions: usize, gamma: Complex64, alpha: f64, radius: f64) -> Self {
        let (x, half_order) = ((gamma / (2.0 * alpha)).powi(2), 0.5 * dimensions as f64);
        // Term n holds the exponential integral of order n + d/2.
        let mut integral = match dimensions {
            2 => special::exponential_integral_of_square(gamma / (2.0 * alpha)),
            _ => 2.0 * (-x).exp() * (1.0 - gamma / (alpha * FRAC_2_SQRT_PI) * faddeeva(I * gamma / (2.0 * alpha))),
        };
        let (mut factor, mut bound, mut terms) =
            ((alpha / PI.sqrt()).powi(dimensions as i32) / (4.0 * alpha * alpha), 1.0, Vec::new());
        for n in (0..).map(f64::from) {
            terms.push(factor * integral);
            integral = ((-x).exp() - x * integral) / (n + half_order);
            (factor, bound) = (-factor * alpha * alpha / (n + 1.0), bound * (alpha * radius).powi(2) / (n + 1.0));
            if bound < 1e-17 {
                break;
            }
        }
        Self(terms)
    }

    #[inline]
    pub fn at(&self, squared: f64) -> [Complex64; 2] {
        let [value, slope] = self
            .0
            .iter()
            .rfold([Complex64::ZERO; 2], |[value, slope], term| [value * squared + term, slope * squared + value]);
        [value, 2.0 * slope]
    }
}
