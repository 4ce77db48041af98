//! How far a system is from the disordered charges that the estimates assume.
//!
//! In a crystal, all atoms of a sublattice have the same error. It is then the sum of a few Bragg peaks' terms, and
//! not of thousands, so it may be several times the estimate. It also changes as the crystal slides over the mesh.

use std::f64::consts::PI;

use pme_math::quadrature::integrate;
use pme_reciprocal::PowerSums;

use super::statistics::Statistics;
use crate::engine::Engine;
use crate::scheme::{MeshScheme, Scheme};

/// The error of a perfect crystal over the estimate. With it, the sweep of crystals in the tests stays within the
/// tolerance at any offset.
const CRYSTAL_MARGIN: f64 = 6.0;
/// So few charges count as a crystal, since their spectrum cannot tell them from one.
const FEW_CHARGES: f64 = 100.0;
/// The kurtosis of the power is one for random charges, and at most two in water and molten salts.
const LIQUID_KURTOSIS: f64 = 3.0;
/// A crystal's is about half its number of unit cells. This is that for each atom in rock salt, and the least that
/// counts. Copies of a large box of liquid stay below the second, and their errors do average out.
const KURTOSIS_PER_ATOM: [f64; 2] = [0.3, 5e-5];
/// With less than this part of the expected power on the mesh, the rest may be in peaks just beyond it.
const EMPTY_BAND: f64 = 0.25;
/// Less than this part of the expected power is too little to show a pattern.
const NO_PATTERN: f64 = 0.05;
/// No disordered charges have this many times the expected power.
const NEW_PEAKS: f64 = 5.0;
/// Thermal motion changes the mean and the kurtosis of the power by less than this factor, and the signature by less
/// than this amount.
const THERMAL_CHANGE: [f64; 2] = [1.4, 0.04];

/// The factor on the estimate for errors of this `coherence`, from 0 to 1.
pub(crate) fn coherence_margin(coherence: f64) -> f64 {
    (1.0 + (CRYSTAL_MARGIN.powi(2) - 1.0) * coherence).sqrt()
}

/// The power that the estimate of a scheme assumes on each of its finest meshes.
#[derive(Debug)]
pub(crate) struct ExpectedPower(Vec<DisorderedPower>);

impl ExpectedPower {
    pub fn new(scheme: &Scheme, statistics: &Statistics) -> Self {
        let mut meshes = Vec::new();
        statistics.visit_meshes(scheme, &mut |mesh, own| meshes.push(DisorderedPower::new(mesh, own)));
        Self(meshes)
    }

    /// Of the last charges of an `engine` for that scheme. Each mesh counts by its atoms, and the largest gives the pattern.
    pub fn order_in(&self, engine: &dyn Engine) -> Order {
        let all: usize = self.0.iter().map(|mesh| mesh.atoms).sum();
        let (mut meshes, mut largest, mut coherence, mut energy) = (self.0.iter(), None, 0.0, 0.0);
        engine.visit_spectra(&mut |sums| {
            let Some(mesh) = meshes.next() else { return };
            let (order, share) = (Order::new(sums, mesh), mesh.atoms as f64 / all as f64);
            (coherence, energy) = (coherence + share * order.coherence, energy + share * order.energy);
            largest = largest.filter(|&(_, atoms)| atoms >= mesh.atoms).or(Some((order, mesh.atoms)));
        });
        largest.map_or(Order::UNKNOWN, |(order, _)| Order { coherence, energy, ..order })
    }
}

#[derive(Clone, Copy, Debug)]
struct DisorderedPower {
    atoms: usize,
    has_few_charges: bool,
    /// The mean of |S(k)|² over the modes.
    mean: f64,
    /// The reciprocal energy (N/4π²) ∫ k² ĝ S dk.
    energy: f64,
}

impl DisorderedPower {
    fn new(mesh: &MeshScheme, statistics: &Statistics) -> Self {
        /// Half of the counted modes lie within this part of the band limit or of the Nyquist frequency.
        const MEDIAN_MODE: f64 = 0.7;
        let (atoms, band) = (statistics.packing.atoms, mesh.split.band_limit(1e-6));
        let power = |k: f64| atoms as f64 * statistics.expected_power(k);
        let energy = integrate(0.0, band, 2, |k| k * k * mesh.split.transform(k).abs() * power(k)) / (4.0 * PI * PI);
        let has_few_charges = atoms as f64 <= FEW_CHARGES * statistics.packing.concentration;
        Self { atoms, has_few_charges, mean: power(MEDIAN_MODE * band.min(PI / mesh.layout.mean_spacing())), energy }
    }
}

/// What the spectrum of a mesh shows of the charges. It does not change when they slide over the mesh.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Order {
    /// How far the errors add up as in a crystal, from 0 to 1.
    pub coherence: f64,
    /// The reciprocal energy over that which the estimate assumes. The errors of the mesh go as its root.
    pub energy: f64,
    /// The mean power over that which the estimate assumes.
    mean: f64,
    kurtosis: f64,
    /// Tells one set of peaks from another.
    signature: f64,
}

impl Order {
    /// What has to be assumed without a spectrum.
    pub const UNKNOWN: Self = Self { coherence: 1.0, energy: 1.0, mean: 0.0, kurtosis: 1.0, signature: 0.0 };

    fn new(sums: &PowerSums, expected: &DisorderedPower) -> Self {
        let (atoms, energy) = (expected.atoms as f64, sums.energy.abs() / expected.energy.max(f64::MIN_POSITIVE));
        if expected.has_few_charges || !sums.second.is_normal() {
            return Self { energy, ..Self::UNKNOWN };
        }
        let mean = sums.first / sums.modes / expected.mean;
        let kurtosis = 0.5 * sums.modes * sums.second / (sums.first * sums.first);
        let [crystal, least] = KURTOSIS_PER_ATOM.map(|per_atom| per_atom * atoms);
        let in_peaks = ((kurtosis - LIQUID_KURTOSIS - least) / crystal).clamp(0.0, 1.0).sqrt();
        let coherence = in_peaks.max(1.0 - mean / EMPTY_BAND);
        Self { coherence, energy, mean, kurtosis, signature: sums.scrambled / sums.second }
    }

    /// Whether its power is so far above both the estimate's and that of `earlier` that it must lie in new peaks. A
    /// clump of atoms broadens those, so that they may not show as coherence.
    pub fn has_more_power_than(&self, earlier: &Self) -> bool {
        self.mean > NEW_PEAKS * earlier.mean.max(1.0)
    }

    /// Whether this has peaks that `earlier` had not. Peaks that only fade do not count.
    pub fn has_other_peaks_than(&self, earlier: &Self) -> bool {
        let [factor, shift] = THERMAL_CHANGE;
        if self.mean < NO_PATTERN {
            return earlier.mean > factor * NO_PATTERN;
        }
        self.mean > factor * earlier.mean
            || self.kurtosis > factor * earlier.kurtosis
            || (self.signature - earlier.signature).abs() > shift
    }
}

#[cfg(test)]
impl Order {
    /// The order of 1,000 atoms whose power lies in so many `peaks` of 2,000 modes, or is random if there are none.
    pub fn example(peaks: f64, signature: f64, power: f64) -> Self {
        let (modes, first) = (2000.0, 2e6 * power);
        let second = first * first * if peaks > 0.0 { peaks.recip() } else { 2.0 / modes };
        let sums = PowerSums { modes, first, second, scrambled: signature * second, energy: power };
        Self::new(&sums, &DisorderedPower { atoms: 1000, has_few_charges: false, mean: 1000.0, energy: 1.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_peaks_or_an_empty_band_get_a_margin() {
        let margin = |peaks, power| coherence_margin(Order::example(peaks, 0.5, power).coherence);
        assert_eq!([margin(0.0, 1.0), margin(2.0, 1.0), margin(0.0, 0.0)], [1.0, CRYSTAL_MARGIN, CRYSTAL_MARGIN]);
        assert!(1.5 < margin(100.0, 1.0) && margin(100.0, 1.0) < margin(10.0, 1.0));
    }

    #[test]
    fn peaks_that_move_or_grow_are_other_peaks() {
        let crystal = Order::example(8.0, 0.4, 1.0);
        let differs = |peaks, signature, power| Order::example(peaks, signature, power).has_other_peaks_than(&crystal);
        assert!(differs(8.0, 0.6, 1.0) && differs(4.0, 0.4, 1.0) && differs(8.0, 0.4, 2.0) && differs(8.0, 0.4, 1e-9));
        assert!(!differs(8.5, 0.41, 1.1) && !differs(30.0, 0.4, 1.0));
    }
}
