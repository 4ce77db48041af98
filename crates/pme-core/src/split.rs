//! The split 1/r = short(r) + long(r), where long is the potential of a smooth, normalised screening cloud.
//!
//! | | long(r) | transform of long, times k²/4π |
//! |---|---|---|
//! | Gaussian | erf(αr)/r | exp(−k²/4α²) |
//! | Prolate | ∫₀^(r/r_c) ψ / (r ∫₀¹ψ) | ψ(k r_c/c) up to k = c/r_c, and 0 beyond |

use std::f64::consts::{FRAC_2_SQRT_PI, PI};

use crate::prolate::Prolate;
use crate::{Error, Result};

/// A function of distance, at one distance.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Radial {
    /// The value u(r).
    pub potential: f64,
    /// −u′(r)/r, which gives the field when it multiplies the separation vector.
    pub field_over_r: f64,
}

#[doc(hidden)]
impl Radial {
    #[inline]
    pub fn new(potential: f64, field_over_r: f64) -> Self {
        Self { potential, field_over_r }
    }

    /// 1/r
    #[inline]
    pub fn coulomb(r: f64) -> Self {
        let inverse = 1.0 / r;
        Self::new(inverse, inverse * inverse * inverse)
    }

    #[inline]
    pub fn times(self, factor: f64) -> Self {
        Self::new(factor * self.potential, factor * self.field_over_r)
    }

    #[inline]
    pub fn minus(self, other: Self) -> Self {
        Self::new(self.potential - other.potential, self.field_over_r - other.field_over_r)
    }

    /// erf(αr)/r, which is finite at r = 0.
    pub fn gaussian_cloud(alpha: f64, r: f64) -> Self {
        let x = alpha * r;
        if x < 0.5 {
            let gaussian = (0..14).scan(1.0, |next, n| Some(std::mem::replace(next, -*next / f64::from(n + 1))));
            return Self::mean_of_series(gaussian, x).in_length_unit(1.0 / alpha).times(FRAC_2_SQRT_PI);
        }
        let potential = libm::erf(x) / r;
        Self::new(potential, (potential - alpha * FRAC_2_SQRT_PI * (-x * x).exp()) / (r * r))
    }

    /// (1/x) ∫₀ˣ Σ aₙ t²ⁿ dt, summed term by term because the closed forms cancel at small x.
    fn mean_of_series(coefficients: impl Iterator<Item = f64>, x: f64) -> Self {
        let (mut sum, mut power, mut power_below) = (Self::default(), 1.0, 0.0);
        for (n, coefficient) in coefficients.enumerate() {
            let term = coefficient / (2 * n + 1) as f64;
            sum.potential += term * power;
            sum.field_over_r -= term * (2 * n) as f64 * power_below;
            (power_below, power) = (power, power * x * x);
        }
        sum
    }

    /// Turns u(x) into u(r/length)/length.
    fn in_length_unit(self, length: f64) -> Self {
        Self::new(self.potential / length, self.field_over_r / length.powi(3))
    }
}

#[derive(Clone, Debug)]
enum Cloud {
    Gaussian { alpha: f64 },
    Prolate(Prolate),
}

/// How the kernel is divided between the pair sum, which stops at a cutoff, and the mesh.
#[derive(Clone, Debug)]
pub struct Split {
    cloud: Cloud,
    cutoff: f64,
}

impl Split {
    /// Ewald's split, whose short part is erfc(αr)/r.
    pub fn gaussian(alpha: f64, cutoff: f64) -> Result<Self> {
        Error::check_positive("alpha", alpha)?;
        Error::check_positive("cutoff", cutoff)?;
        Ok(Self { cloud: Cloud::Gaussian { alpha }, cutoff })
    }

    /// The prolate split, whose short part ends exactly at the cutoff. Its error falls as exp(−`bandwidth`).
    pub fn prolate(bandwidth: f64, cutoff: f64) -> Result<Self> {
        if !(1.0..=60.0).contains(&bandwidth) {
            return Err(Error::invalid("bandwidth", format!("{bandwidth} is outside the range from 1 to 60")));
        }
        Error::check_positive("cutoff", cutoff)?;
        Ok(Self { cloud: Cloud::Prolate(Prolate::new(bandwidth)), cutoff })
    }

    /// The distance at which the pair sum stops.
    pub fn cutoff(&self) -> f64 {
        self.cutoff
    }

    /// The α of a Gaussian split.
    pub fn alpha(&self) -> Option<f64> {
        if let Cloud::Gaussian { alpha } = self.cloud { Some(alpha) } else { None }
    }

    /// The bandwidth c of a prolate split.
    pub fn bandwidth(&self) -> Option<f64> {
        if let Cloud::Prolate(psi) = &self.cloud { Some(psi.bandwidth()) } else { None }
    }

    /// The smooth part, which is finite at r = 0.
    pub fn long(&self, r: f64) -> Radial {
        match &self.cloud {
            Cloud::Gaussian { alpha } => Radial::gaussian_cloud(*alpha, r),
            Cloud::Prolate(_) if r > self.cutoff => Radial::coulomb(r),
            Cloud::Prolate(psi) => {
                let x = r / self.cutoff;
                let mean = if x * x * psi.bandwidth() < 0.25 && x < 0.2 {
                    Radial::mean_of_series(psi.taylor().take(16), x)
                } else {
                    let at = psi.at(x);
                    Radial::new(at.integral / x, (at.integral / x - at.value) / (x * x))
                };
                mean.in_length_unit(self.cutoff).times(1.0 / psi.area())
            }
        }
    }

    /// The kernel less its smooth part, with no cutoff applied.
    pub fn short(&self, r: f64) -> Radial {
        match self.cloud {
            Cloud::Gaussian { alpha } => {
                let (x, inverse) = (alpha * r, 1.0 / r);
                let potential = libm::erfc(x) * inverse;
                Radial::new(potential, (potential + alpha * FRAC_2_SQRT_PI * (-x * x).exp()) * inverse * inverse)
            }
            Cloud::Prolate(_) => self.bare(r).minus(self.long(r)),
        }
    }

    /// The Fourier transform of the smooth part at a wave number k > 0.
    pub fn transform(&self, k: f64) -> f64 {
        self.transform_and_slope(k)[0]
    }
}

#[doc(hidden)]
impl Split {
    /// The whole kernel.
    #[inline]
    pub fn bare(&self, r: f64) -> Radial {
        Radial::coulomb(r)
    }

    /// The transform, and its derivative by k².
    pub fn transform_and_slope(&self, k: f64) -> [f64; 2] {
        let ([form, form_slope], inverse) = (self.form_factor(k), 1.0 / (k * k));
        [4.0 * PI * inverse * form, 4.0 * PI * inverse * (form_slope - form * inverse)]
    }

    /// The transform of the screening cloud, and its derivative by k².
    pub fn form_factor(&self, k: f64) -> [f64; 2] {
        match &self.cloud {
            Cloud::Gaussian { alpha } => {
                let rate = -0.25 / (alpha * alpha);
                let value = (rate * k * k).exp();
                [value, rate * value]
            }
            Cloud::Prolate(psi) => {
                let per_k = self.cutoff / psi.bandwidth();
                let s = (k * per_k).max(1e-100);
                if s > 1.0 {
                    return [0.0; 2];
                }
                let at = psi.at(s);
                [at.value, 0.5 * per_k * per_k * at.slope / s]
            }
        }
    }

    /// The wave number beyond which the form factor is below `level`, or zero by construction.
    pub fn band_limit(&self, level: f64) -> f64 {
        match &self.cloud {
            Cloud::Gaussian { alpha } => 2.0 * alpha * (-level.ln()).sqrt(),
            Cloud::Prolate(psi) => psi.bandwidth() / self.cutoff,
        }
    }

    /// −∫ short(r) d³r. A net charge Q adds Q/V times this to every potential, so that their mean is zero.
    pub fn background(&self) -> f64 {
        match &self.cloud {
            Cloud::Gaussian { alpha } => -PI / (alpha * alpha),
            Cloud::Prolate(psi) => -2.0 * PI * self.cutoff.powi(2) * psi.second_moment() / psi.area(),
        }
    }

    /// The pressure term that the sum over wave vectors lacks where the transform jumps to zero, for Σq² = 1.
    pub fn band_edge_virial(&self) -> f64 {
        let Cloud::Prolate(psi) = &self.cloud else { return 0.0 };
        -psi.bandwidth() / self.cutoff * psi.at(1.0).value / (3.0 * PI)
    }

    /// The same split with every length multiplied by `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        let cloud = match &self.cloud {
            Cloud::Gaussian { alpha } => Cloud::Gaussian { alpha: alpha / factor },
            prolate => prolate.clone(),
        };
        Self { cloud, cutoff: self.cutoff * factor }
    }
}
