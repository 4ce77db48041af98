//! The long-range potential of a unit charge and its images in a plane, at a height z and in-plane offset ρ:
//!
//! (π/A) Σ_{k≠0} cos(k·ρ) (e^(kz) erfc(k/2α + αz) + e^(−kz) erfc(k/2α − αz)) / k − (2π/A) (z erf αz + e^(−α²z²) / α√π).

use std::f64::consts::{FRAC_2_SQRT_PI, PI, TAU};

use pme_core::{Cell, Error, Result};
use pme_math::linalg::{self, IDENTITY, Vec3, ZERO, dot, norm};
use pme_math::special::erfcx;

use crate::jet::Jet;
use crate::open::{LatticePotential, MAX_WAVES, PairTerm};

#[derive(Debug, Default)]
pub(crate) struct Slab {
    alpha: f64,
    area: f64,
    normal: Vec3,
    /// One of each pair ±k.
    waves: Vec<Vec3>,
}

impl LatticePotential for Slab {
    fn prepare(&mut self, cell: &Cell, alpha: f64, limit: f64) -> Result<()> {
        let open = (0..3).find(|&axis| !cell.periodic()[axis]).unwrap_or(2);
        let axes = [(open + 1) % 3, (open + 2) % 3];
        let highest = axes.map(|axis| (limit * norm(cell.vectors()[axis]) / TAU).floor());
        Error::check_limit("the number of wave vectors", highest.iter().map(|n| 2.0 * n + 1.0).product(), MAX_WAVES)?;
        let ([first, second], [a, b]) =
            (highest.map(|n| n as i32), axes.map(|axis| linalg::scale(cell.dual()[axis], TAU)));
        let modes = (0..=first).flat_map(|m| (if m == 0 { 1 } else { -second }..=second).map(move |n| [m, n]));
        (self.alpha, self.area, self.normal) = (alpha, cell.volume(), cell.vectors()[open]);
        self.waves.clear();
        self.waves.extend(
            modes
                .map(|[m, n]| linalg::combine([m.into(), n.into(), 0.0], &[a, b, [0.0; 3]]))
                .filter(|&k| norm(k) <= limit),
        );
        Ok(())
    }

    fn at(&self, separation: Vec3) -> PairTerm {
        let (alpha, height) = (self.alpha, dot(separation, self.normal));
        let (z, x) = (height.abs(), alpha * height.abs());
        let (mut potential, mut along_normal) =
            (-(z * libm::erf(x) + 0.5 * FRAC_2_SQRT_PI * (-x * x).exp() / alpha), libm::erf(x));
        let (mut field, mut virial) = ([0.0; 3], ZERO);
        for &wave in &self.waves {
            let (k, (sin, cos)) = (norm(wave), dot(wave, separation).sin_cos());
            let [gaussian, rising, falling] = self.profile_terms(k, z);
            let profile = (rising + falling) / k;
            potential += cos * profile;
            along_normal += cos * (falling - rising);
            field = linalg::add(field, linalg::scale(wave, sin * profile));
            let slope = (z * (rising - falling) - FRAC_2_SQRT_PI * gaussian / alpha - profile) / k;
            linalg::add_outer(&mut virial, cos * slope / k, wave, wave);
        }
        linalg::add_scaled(&mut virial, potential, &IDENTITY);
        let (factor, field) =
            (2.0 * PI / self.area, linalg::add(field, linalg::scale(self.normal, along_normal * height.signum())));
        PairTerm {
            potential: factor * potential,
            field: linalg::scale(field, factor),
            virial: virial.map(|row| linalg::scale(row, factor)),
        }
    }

    fn expand(&self, separation: Vec3, mut visit: impl FnMut(Vec3, [Jet; 3])) {
        let (alpha, height, factor) = (self.alpha, dot(separation, self.normal), TAU / self.area);
        let (z, upward) = (height.abs(), linalg::scale(self.normal, height.signum()));
        let across = |derivatives: [f64; 4]| Jet::along(upward, derivatives.map(|derivative| factor * derivative));
        let (erf, cloud) = (libm::erf(alpha * z), alpha * FRAC_2_SQRT_PI * (-(alpha * z).powi(2)).exp());
        let sheet = [-z * erf - 0.5 * cloud / (alpha * alpha), -erf, -cloud, 2.0 * alpha * alpha * z * cloud];
        visit([0.0; 3], [across(sheet), Jet::default(), Jet::default()]);
        for &wave in &self.waves {
            let (squared, (sin, cos)) = (dot(wave, wave), dot(wave, separation).sin_cos());
            let [gaussian, rising, falling] = self.profile_terms(squared.sqrt(), z);
            // The profile f obeys f″ = k²f − cloud, and its derivative by k² has the slope zf/2.
            let (f, first) = ((rising + falling) / squared.sqrt(), rising - falling);
            let cloud = 2.0 * alpha * FRAC_2_SQRT_PI * gaussian;
            let slope = 0.5 * (z * first - f - 0.5 * cloud / (alpha * alpha)) / squared;
            let curvature = 0.5 * (0.5 * z * z * f - 3.0 * slope + 0.125 * cloud / alpha.powi(4)) / squared;
            let profiles = [
                [f, first, squared * f - cloud, squared * first + 2.0 * alpha * alpha * z * cloud],
                [slope, 0.5 * z * f, 0.5 * (f + z * first), 0.0],
                [curvature, 0.0, 0.0, 0.0],
            ];
            let phase = Jet::along(wave, [cos, -sin, -cos, sin]);
            visit(wave, profiles.map(|profile| phase.times(&across(profile))));
        }
    }
}

impl Slab {
    /// With b = k/2α and z ≥ 0: e^(−b² − α²z²), e^(kz) erfc(b + αz) and e^(−kz) erfc(b − αz).
    #[inline]
    fn profile_terms(&self, k: f64, z: f64) -> [f64; 3] {
        let (b, x) = (0.5 * k / self.alpha, self.alpha * z);
        // The scaled erfc keeps e^(kz) from overflowing in a thick slab.
        let gaussian = (-b * b - x * x).exp();
        let falling = if b > x { gaussian * erfcx(b - x) } else { 2.0 * (-k * z).exp() - gaussian * erfcx(x - b) };
        [gaussian, gaussian * erfcx(b + x), falling]
    }
}
