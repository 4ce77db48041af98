//! The choice of α and of the two cutoffs.
//!
//! Both truncation errors fall like erfc(s), with s = α r_c in real space and s = k_c/2α in reciprocal space. For equal
//! s, the work A r_c³ + B k_c³ is least at α = (A/8B)^(1/6).

use std::f64::consts::PI;

use pme_core::{Atoms, Error, Result, Tolerance, linalg};
use statrs::function::erf::erfc_inv;

/// Nanoseconds for one pair within the cutoff, and for one atom and one wave vector; see `benches/direct.rs`.
const PAIR_COST: f64 = 55.0;
const WAVE_COST: f64 = 0.45;
/// What a wave vector costs by itself, in atoms.
const WAVE_OVERHEAD: f64 = 14.0;

/// The splitting parameter α, and where the two sums stop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cutoffs {
    alpha: f64,
    real: f64,
    wave_number: f64,
}

impl Cutoffs {
    /// Keeps the pairs closer than `real`, and the wave vectors with |k| up to `wave_number`.
    pub fn new(alpha: f64, real: f64, wave_number: f64) -> Result<Self> {
        Error::check_positive("alpha", alpha)?;
        Error::check_positive("cutoff", real)?;
        Error::check_positive("wave number cutoff", wave_number)?;
        Ok(Self { alpha, real, wave_number })
    }

    /// The cutoffs of least work for `tolerance`, with a margin for crystals.
    pub fn for_tolerance(atoms: &Atoms, tolerance: Tolerance) -> Self {
        const MARGIN: f64 = 0.05;
        let density = atoms.len().max(1) as f64 / atoms.cell.volume();
        let (allowed, per_spacing) = (MARGIN * tolerance.get(), density.cbrt());
        Goal::new(atoms, density, 0.1 * allowed * per_spacing.powi(2), allowed * per_spacing).cutoffs(Given::default())
    }

    /// The splitting parameter.
    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    /// The cutoff of the pair sum.
    pub fn real(&self) -> f64 {
        self.real
    }

    /// The cutoff of the sum over wave vectors.
    pub fn wave_number(&self) -> f64 {
        self.wave_number
    }
}

/// The values that a user has fixed, each positive.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "as in `Cutoffs`")]
pub struct Given {
    pub alpha: Option<f64>,
    pub real: Option<f64>,
    pub wave_number: Option<f64>,
}

/// A system as the estimates see it, and the errors that it may have for q² = 1.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    atoms: f64,
    volume: f64,
    density: f64,
    /// (Σq)² / NΣq², which is one if all charges are equal.
    imbalance: f64,
    force_error: f64,
    energy_error: f64,
}

#[doc(hidden)]
impl Goal {
    /// `density` is that around the atoms, and `energy_error` is for each atom.
    pub fn new(atoms: &Atoms, density: f64, force_error: f64, energy_error: f64) -> Self {
        let (count, net): (f64, f64) = (atoms.len().max(1) as f64, atoms.charges.iter().sum());
        let imbalance = net * net / (count * linalg::sum_of_squares(atoms.charges)).max(f64::MIN_POSITIVE);
        Self { atoms: count, volume: atoms.cell.volume(), density, imbalance, force_error, energy_error }
    }

    pub fn cutoffs(&self, given: Given) -> Cutoffs {
        let (mut real_s, mut wave_s, mut alpha) = (3.0, 3.0, 0.0);
        // The prefactors depend weakly on s, so a few rounds settle it.
        for _ in 0..4 {
            alpha = match (given.alpha, given.real, given.wave_number) {
                (Some(alpha), _, _) => alpha,
                (_, Some(real), Some(wave_number)) => (0.5 * wave_number / real).sqrt(),
                (_, Some(real), None) => real_s / real,
                (_, None, Some(wave_number)) => 0.5 * wave_number / wave_s,
                (_, None, None) => (self.pair_work(real_s) / self.wave_work(2.0 * wave_s)).powf(1.0 / 6.0),
            };
            let solve = |[force, energy]: [f64; 2]| {
                let level = (self.force_error * 0.5f64.sqrt() / force).min(0.5 * self.energy_error / energy);
                erfc_inv(level.clamp(1e-30, 0.05))
            };
            (real_s, wave_s) = (solve(self.real_errors(alpha, real_s)), solve(self.wave_errors(alpha, wave_s)));
        }
        Cutoffs {
            alpha,
            real: given.real.unwrap_or(real_s / alpha),
            wave_number: given.wave_number.unwrap_or(2.0 * alpha * wave_s),
        }
    }

    /// The rms force error for random charges with q² = 1.
    pub fn force_error(&self, cutoffs: &Cutoffs) -> f64 {
        let (real_s, wave_s) = (cutoffs.alpha * cutoffs.real, 0.5 * cutoffs.wave_number / cutoffs.alpha);
        let real = self.real_errors(cutoffs.alpha, real_s)[0] * libm::erfc(real_s);
        real.hypot(self.wave_errors(cutoffs.alpha, wave_s)[0] * libm::erfc(wave_s))
    }

    /// The nanoseconds that a sum takes on one thread.
    pub fn cost(&self, cutoffs: &Cutoffs) -> f64 {
        1500.0 + 400.0 * self.atoms + self.pair_work(cutoffs.real) + self.wave_work(cutoffs.wave_number)
    }

    fn pair_work(&self, cutoff: f64) -> f64 {
        PAIR_COST * self.atoms * self.density * 2.0 * PI / 3.0 * cutoff.powi(3)
    }

    fn wave_work(&self, wave_number: f64) -> f64 {
        WAVE_COST * (self.atoms + WAVE_OVERHEAD) * self.volume * wave_number.powi(3) / (12.0 * PI * PI)
    }

    /// The factors on erfc(s) in the random force error (Kolafa and Perram) and in the bias of energy or virial.
    fn real_errors(&self, alpha: f64, s: f64) -> [f64; 2] {
        let force = 2.0 * (self.density * alpha / s).sqrt() * inverse_scaled_erfc(s) * (1.0 + 0.25 / (s * s));
        [force, PI * self.density * self.imbalance * (1.0 + s * s) / (alpha * alpha)]
    }

    fn wave_errors(&self, alpha: f64, s: f64) -> [f64; 2] {
        [2.0 * (self.density * alpha / s).sqrt() * inverse_scaled_erfc(s), alpha / PI.sqrt() * (1.0 + s * s)]
    }
}

/// exp(−s²)/erfc(s), to within 13%.
fn inverse_scaled_erfc(s: f64) -> f64 {
    0.5 * PI.sqrt() * (s + (s * s + 4.0 / PI).sqrt())
}
