//! The split of a kernel into short(r) + long(r), where long is the potential of a smooth screening cloud.
//!
//! For the prolate split of 1/r, long(r) = ∫₀^(r/r_c) ψ / (r ∫₀¹ψ), which is exactly 1/r beyond the cutoff. Its
//! transform is 4π ψ(k r_c/c) / k² up to k = c/r_c, and is taken as zero beyond.

mod gaussian;

use std::f64::consts::PI;

use crate::{Atoms, Error, Kernel, Result};
use pme_math::prolate::Prolate;
use pme_math::{Radial, RadialDerivatives};

#[derive(Clone, Debug)]
enum Cloud {
    Gaussian { alpha: f64 },
    Prolate(Prolate),
}

/// How the kernel is divided between the pair sum, which stops at a cutoff, and the mesh.
#[derive(Clone, Debug)]
pub struct Split {
    kernel: Kernel,
    cloud: Cloud,
    cutoff: f64,
}

impl Split {
    /// Ewald's split of 1/r, whose short part is erfc(αr)/r.
    pub fn gaussian(alpha: f64, cutoff: f64) -> Result<Self> {
        Self::gaussian_for(Kernel::Coulomb, alpha, cutoff)
    }

    /// Ewald's split of any kernel.
    pub fn gaussian_for(kernel: Kernel, alpha: f64, cutoff: f64) -> Result<Self> {
        Error::check_positive("alpha", alpha)?;
        Error::check_positive("cutoff", cutoff)?;
        if let Kernel::Yukawa { kappa } = kernel {
            Error::check_positive("kappa", kappa)?;
        }
        Ok(Self::gaussian_unchecked(kernel, alpha, cutoff))
    }

    /// The prolate split of 1/r, whose short part ends exactly at the cutoff. Its error falls as exp(−`bandwidth`).
    pub fn prolate(bandwidth: f64, cutoff: f64) -> Result<Self> {
        if !(1.0..=60.0).contains(&bandwidth) {
            return Err(Error::invalid("bandwidth", format!("{bandwidth} is outside the range from 1 to 60")));
        }
        Error::check_positive("cutoff", cutoff)?;
        Ok(Self { kernel: Kernel::Coulomb, cloud: Cloud::Prolate(Prolate::new(bandwidth)), cutoff })
    }

    /// The kernel that is split.
    pub fn kernel(&self) -> Kernel {
        self.kernel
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
            Cloud::Gaussian { alpha } => gaussian::long(self.kernel, *alpha, r),
            Cloud::Prolate(_) if r > self.cutoff => Radial::coulomb(r),
            Cloud::Prolate(psi) => {
                let x = r / self.cutoff;
                // The closed form cancels at small x.
                let mean = if x * x * psi.bandwidth() < 0.25 && x < 0.2 {
                    let integrated = psi.taylor().zip(0..16).map(|(coefficient, n)| coefficient / f64::from(2 * n + 1));
                    Radial::of_series(integrated, self.cutoff, r)
                } else {
                    let at = psi.at(x);
                    Radial::new(at.integral / x, (at.integral / x - at.value) / (r * r))
                };
                mean.times(1.0 / (self.cutoff * psi.area()))
            }
        }
    }

    /// The kernel less its smooth part, with no cutoff applied.
    #[inline]
    pub fn short(&self, r: f64) -> Radial {
        match self.cloud {
            Cloud::Gaussian { alpha } => gaussian::short(self.kernel, alpha, r),
            Cloud::Prolate(_) => self.kernel.at(r).minus(self.long(r)),
        }
    }

    /// The Fourier transform of the smooth part at a wave number k > 0.
    pub fn transform(&self, k: f64) -> f64 {
        self.transform_and_slope(k)[0]
    }
}

#[doc(hidden)]
impl Split {
    pub fn gaussian_unchecked(kernel: Kernel, alpha: f64, cutoff: f64) -> Self {
        Self { kernel, cloud: Cloud::Gaussian { alpha }, cutoff }
    }

    pub fn long_derivatives(&self, r: f64) -> RadialDerivatives {
        let psi = match &self.cloud {
            Cloud::Gaussian { alpha } => return gaussian::long_derivatives(self.kernel, *alpha, r),
            Cloud::Prolate(_) if r > self.cutoff => return self.kernel.derivatives(r),
            Cloud::Prolate(psi) => psi,
        };
        let (x, per_square) = (r / self.cutoff, self.cutoff.powi(-2));
        let height = 1.0 / (self.cutoff * psi.area());
        if x * x * psi.bandwidth() < 3.0 && x < 0.5 {
            let integrated = psi.taylor().zip(0..40).map(|(coefficient, n)| coefficient / f64::from(2 * n + 1));
            return RadialDerivatives::of_series(integrated, self.cutoff, r).times(height);
        }
        // The cloud ψ has radial derivatives of its own.
        let first = -psi.at(x).slope / x;
        let cloud = [first * per_square, (psi.curvature(x) + first) / (r * r) * per_square];
        RadialDerivatives::continued(self.long(r), r, self.kernel.recurrence(), cloud.map(|value| -height * value))
    }

    /// As many derivatives of the smooth part as `atoms` need.
    #[inline]
    pub fn long_for(&self, atoms: &Atoms, r: f64) -> RadialDerivatives {
        if atoms.needs_higher_derivatives() { self.long_derivatives(r) } else { self.long(r).into() }
    }

    /// As many derivatives of the rest as `atoms` need, for a `pair` that may be of Gaussian clouds.
    #[inline]
    pub fn short_for(&self, atoms: &Atoms, pair: [usize; 2], r: f64) -> RadialDerivatives {
        match (&self.cloud, atoms.pair_width(pair)) {
            (_, 0.0) if !atoms.needs_higher_derivatives() => self.short(r).into(),
            (&Cloud::Gaussian { alpha }, 0.0) => gaussian::short_derivatives(self.kernel, alpha, r),
            _ => self.kernel.derivatives_for(atoms, pair, r).minus(self.long_for(atoms, r)),
        }
    }

    /// The second derivative of a Gaussian split's transform by k², from the first.
    pub fn transform_curvature(&self, k: f64, slope: f64) -> f64 {
        let (alpha, [a, b]) = (self.alpha().expect("the split is Gaussian"), self.denominator());
        (gaussian::form_curvature(self.kernel, alpha, k) - 2.0 * a * slope) / (a * k * k + b)
    }

    /// The transform, and its derivative by k².
    pub fn transform_and_slope(&self, k: f64) -> [f64; 2] {
        let ([form, form_slope], [a, b]) = (self.form_factor(k), self.denominator());
        let inverse = 1.0 / (a * k * k + b);
        [inverse * form, inverse * (form_slope - a * form * inverse)]
    }

    /// The transform as a function of k², which is faster for many wave vectors.
    #[inline]
    pub fn transform_by_square(&self) -> impl Fn(f64) -> [f64; 2] {
        let rate = self.alpha().filter(|_| self.kernel != Kernel::Dispersion).map(|alpha| 0.25 / (alpha * alpha));
        let [a, b] = self.denominator();
        move |square| {
            let Some(rate) = rate else { return self.transform_and_slope(square.sqrt()) };
            let inverse = 1.0 / (a * square + b);
            let transform = inverse * (-rate * square).exp();
            [transform, -transform * (rate + a * inverse)]
        }
    }

    /// The transform is the form factor over a k² + b. This is `[a, b]`.
    pub fn denominator(&self) -> [f64; 2] {
        let amplitude = self.alpha().map_or(4.0 * PI, |alpha| gaussian::amplitude(self.kernel, alpha));
        // A kernel that is screened within the cutoff leaves next to nothing, which must not divide.
        let inverse = 1.0 / amplitude.abs().max(1e-100).copysign(amplitude);
        match self.kernel {
            Kernel::Coulomb => [inverse, 0.0],
            Kernel::Yukawa { kappa } => [inverse, inverse * kappa * kappa],
            Kernel::Dispersion => [0.0, inverse],
        }
    }

    /// The factor of the transform that falls from one at k = 0, and its derivative by k².
    pub fn form_factor(&self, k: f64) -> [f64; 2] {
        match &self.cloud {
            Cloud::Gaussian { alpha } => gaussian::form_factor(self.kernel, *alpha, k),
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

    /// The k = 0 term in bulk: a net charge Q adds Q/V times this to every potential.
    /// For 1/r it is −∫ short(r) d³r, which makes the mean potential zero.
    pub fn background(&self) -> f64 {
        match (&self.cloud, self.kernel) {
            (Cloud::Prolate(psi), _) => -2.0 * PI * self.cutoff.powi(2) * psi.second_moment() / psi.area(),
            (Cloud::Gaussian { alpha }, Kernel::Coulomb) => -PI / (alpha * alpha),
            _ => 1.0 / self.denominator()[1],
        }
    }

    /// The mean of the long-range part over the plane of a slab's charge, times the area of the cell: −∫ short(ρ) d²ρ.
    pub fn in_plane_potential(&self) -> f64 {
        -2.0 * PI * pme_math::quadrature::integrate(0.0, self.cutoff, 2, |rho| rho * self.short(rho).potential)
    }

    /// The pressure term that the sum over wave vectors lacks where the transform jumps to zero, for Σq² = 1.
    pub fn band_edge_virial(&self) -> f64 {
        let Cloud::Prolate(psi) = &self.cloud else { return 0.0 };
        -psi.bandwidth() / self.cutoff * psi.at(1.0).value / (3.0 * PI)
    }

    /// What a Gaussian split leaves beyond its cutoff: ∫ F² d³r of the force, and ½ ∫ of the larger of energy and
    /// virial, the latter over the kernel's power.
    pub fn beyond_cutoff(&self) -> [f64; 2] {
        let Some(alpha) = self.alpha() else { return [0.0; 2] };
        let screened = if let Kernel::Yukawa { kappa } = self.kernel { 16.0 / kappa } else { f64::INFINITY };
        let span = (1.0 + (4.0 / alpha).min(6.0 / (alpha * alpha * self.cutoff)).min(screened) / self.cutoff).ln();
        pme_math::quadrature::GAUSS_16.iter().fold([0.0; 2], |[squared, bias], node| {
            let r = self.cutoff * (span * node.at).exp();
            let (short, volume) = (self.short(r), 4.0 * PI * r.powi(3) * span * node.weight);
            let virial = r * r * short.field_over_r / f64::from(3 * self.kernel.power());
            [
                squared + volume * (r * short.field_over_r).powi(2),
                bias + 0.5 * volume * short.potential.abs().max(virial.abs()),
            ]
        })
    }

    /// The same split with every length multiplied by `factor`.
    pub fn scaled(&self, factor: f64) -> Self {
        let cloud = match &self.cloud {
            Cloud::Gaussian { alpha } => Cloud::Gaussian { alpha: alpha / factor },
            prolate => prolate.clone(),
        };
        Self { kernel: self.kernel.scaled(factor), cloud, cutoff: self.cutoff * factor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_radial_derivative_is_the_slope_of_the_one_before() {
        let kernels = [Kernel::Coulomb, Kernel::Yukawa { kappa: 1.3 }, Kernel::Dispersion];
        let gaussians = kernels.map(|kernel| Split::gaussian_for(kernel, 1.7, 2.0).unwrap());
        for split in gaussians.into_iter().chain([6.0, 30.0].map(|c| Split::prolate(c, 2.0).unwrap())) {
            for r in [0.05, 0.4, 0.52, 0.6, 0.7, 0.99, 1.1, 1.9] {
                let [below, at, above] = [-1e-5, 0.0, 1e-5].map(|step| split.long_derivatives(r + step).0);
                assert!((at[0] - split.long(r).potential).abs() < 1e-13 * at[0].abs());
                for n in 0..3 {
                    let slope = (below[n] - above[n]) / (2e-5 * r);
                    assert!((slope / at[n + 1] - 1.0).abs() < 1e-6, "{split:?}, r = {r}, order {n}");
                }
            }
        }
    }
}
