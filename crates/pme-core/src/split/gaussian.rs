//! The Gaussian split of each kernel.
//!
//! Every kernel is a mixture ∫₀^∞ w(t) exp(−t²r²) dt, and its long part is the mixture up to t = α.
//!
//! | | w(t) | transform of long, with b = k/2α |
//! |---|---|---|
//! | Coulomb | 2/√π | 4π exp(−b²) / k² |
//! | Yukawa | (2/√π) exp(−κ²/4t²) | 4π exp(−b² − κ²/4α²) / (k² + κ²) |
//! | Dispersion | −t⁵ | −(π^(3/2) α³/3) ((1 − 2b²) exp(−b²) + 2√π b³ erfc b) |

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use libm::erfc;

use crate::Kernel;
use pme_math::special::erfcx;
use pme_math::{Radial, RadialDerivatives};
use pme_math::{SERIES_BELOW, gaussian_series};

const SQRT_PI: f64 = 2.0 / FRAC_2_SQRT_PI;

#[inline]
pub(super) fn short(kernel: Kernel, alpha: f64, r: f64) -> Radial {
    let (x, inverse) = (alpha * r, 1.0 / r);
    let gaussian = (-x * x).exp();
    let (potential, field_times_r) = match kernel {
        Kernel::Coulomb => {
            let potential = gaussian * erfcx(x) * inverse;
            (potential, potential + alpha * FRAC_2_SQRT_PI * gaussian)
        }
        Kernel::Yukawa { kappa } => {
            let b = 0.5 * kappa / alpha;
            // Past 26, erfc has underflowed long before the exponential could make up for it.
            let rising = if x + b < 26.0 { 0.5 * (kappa * r).exp() * erfc(x + b) } else { 0.0 };
            let falling = 0.5 * (-kappa * r).exp() * erfc(x - b);
            let potential = (rising + falling) * inverse;
            (potential, potential + kappa * (falling - rising) + alpha * FRAC_2_SQRT_PI * gaussian * (-b * b).exp())
        }
        Kernel::Dispersion => {
            let potential = -gaussian * (1.0 + x * x * (1.0 + 0.5 * x * x)) * inverse.powi(6);
            (potential, 6.0 * potential - alpha.powi(6) * gaussian)
        }
    };
    Radial::new(potential, field_times_r * inverse * inverse)
}

#[inline]
pub(super) fn short_derivatives(kernel: Kernel, alpha: f64, r: f64) -> RadialDerivatives {
    let (rate, [_, kappa]) = (2.0 * alpha * alpha, kernel.recurrence());
    let height = if kernel == Kernel::Dispersion { -alpha.powi(6) } else { alpha * FRAC_2_SQRT_PI };
    let cloud = height * (-(alpha * r).powi(2) - (0.5 * kappa / alpha).powi(2)).exp();
    RadialDerivatives::continued(short(kernel, alpha, r), r, kernel.recurrence(), [rate * cloud, rate * rate * cloud])
}

pub(super) fn long(kernel: Kernel, alpha: f64, r: f64) -> Radial {
    match kernel {
        Kernel::Coulomb => Radial::gaussian_cloud(alpha, r),
        _ if alpha * r >= SERIES_BELOW => kernel.at(r).minus(short(kernel, alpha, r)),
        _ => Radial::of_series(long_series(kernel, alpha), 1.0 / alpha, r),
    }
}

pub(super) fn long_derivatives(kernel: Kernel, alpha: f64, r: f64) -> RadialDerivatives {
    match kernel {
        Kernel::Coulomb => RadialDerivatives::gaussian_cloud(alpha, r),
        _ if alpha * r >= SERIES_BELOW => kernel.derivatives(r).minus(short_derivatives(kernel, alpha, r)),
        _ => RadialDerivatives::of_series(long_series(kernel, alpha), 1.0 / alpha, r),
    }
}

/// Of the Yukawa or the dispersion kernel.
fn long_series(kernel: Kernel, alpha: f64) -> impl Iterator<Item = f64> {
    let [_, kappa] = kernel.recurrence();
    let (b, mut carried) = (0.5 * kappa / alpha, kappa * erfc(0.5 * kappa / alpha));
    gaussian_series(move |n| {
        if kernel == Kernel::Dispersion {
            return -alpha.powi(6) / (2.0 * n + 6.0);
        }
        // Integration by parts gives each moment from the one before.
        let moment = (alpha * FRAC_2_SQRT_PI * (-b * b).exp() - carried) / (2.0 * n + 1.0);
        carried = 2.0 * b * b * moment;
        moment
    })
}

/// The factor of the transform that does not depend on k.
pub(super) fn amplitude(kernel: Kernel, alpha: f64) -> f64 {
    match kernel {
        Kernel::Coulomb => 4.0 * PI,
        Kernel::Yukawa { kappa } => 4.0 * PI * (-(0.5 * kappa / alpha).powi(2)).exp(),
        Kernel::Dispersion => -PI * SQRT_PI * alpha.powi(3) / 3.0,
    }
}

/// The factor that falls from one at k = 0, and its derivative by k².
pub(super) fn form_factor(kernel: Kernel, alpha: f64, k: f64) -> [f64; 2] {
    let (b, rate) = (0.5 * k / alpha, 0.25 / (alpha * alpha));
    let gaussian = (-b * b).exp();
    if kernel == Kernel::Dispersion {
        let deficit = SQRT_PI * b * erfc(b) - gaussian;
        [gaussian + 2.0 * b * b * deficit, 3.0 * rate * deficit]
    } else {
        [gaussian, -rate * gaussian]
    }
}

/// The second derivative of that factor by k², for k > 0.
pub(super) fn form_curvature(kernel: Kernel, alpha: f64, k: f64) -> f64 {
    let (b, rate) = (0.5 * k / alpha, 0.25 / (alpha * alpha));
    rate * rate * if kernel == Kernel::Dispersion { 1.5 * SQRT_PI * erfc(b) / b } else { (-b * b).exp() }
}
