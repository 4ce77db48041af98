//! The sizes of the results of one evaluation, for a mean squared charge of one.

use std::array::from_fn;
use std::f64::consts::SQRT_2;

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Error, Field, Outputs, Result, Totals, squares};
use pme_math::linalg::{self, Vec3};
use pme_threads::parallel::{self, *};

use crate::engine::Sources;
use crate::quantity::PerQuantity;

/// Where forces or fields cancel, the tolerance refers to this part of q²/d² or q/d².
pub(crate) const FORCE_FLOOR: f64 = 0.1;
/// The results of dipoles change up to twice as fast with distance, as if their squares were larger by this factor.
const DIPOLE_STEEPNESS: f64 = 2.5;
const MAX_TASKS: usize = 64;
/// The least number of atoms in a task.
const CHUNK: usize = 2048;

/// Only the entries of the results that were computed have a meaning.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Magnitudes {
    /// The rms of forces, fields and potentials, and |E| for both energy and virial.
    pub sizes: PerQuantity,
    /// The errors that moving the closest pair by a unit length would cause. Rounding moves it.
    pub sensitivities: PerQuantity,
    pub net_force: Vec3,
    pub is_finite: bool,
}

impl Magnitudes {
    /// For a kernel of this `power`.
    pub fn of(sources: &Sources, outputs: &Outputs, totals: &Totals, power: i32, ranks: &dyn Communicator) -> Self {
        let (per_charge, count, n) = (sources.rms.recip(), sources.count as f64, f64::from(power));
        let [[mut force, field, _, potential], mut peaks, [x, y, z, _]] =
            all_squares(sources.atoms.charges, &outputs.fields, per_charge);
        let mut net_force = [x, y, z];
        if !sources.atoms.dipoles.is_empty() {
            ([force, peaks[0], peaks[2]], net_force) = squares_with_dipoles(&sources.atoms, outputs, per_charge);
            peaks = peaks.map(|peak| DIPOLE_STEEPNESS * peak);
        }
        // The largest field or potential tells the distance r of the closest pair, and changes by n/r of itself.
        let [force_peak, field_peak, energy_peak, potential_peak] = peaks.map(f64::sqrt);
        let of_field = |peak: f64| SQRT_2 * (n + 1.0) * peak * (peak / n).powf(1.0 / (n + 1.0));
        let of_potential = |peak: f64| SQRT_2 * n * peak * peak.powf(1.0 / n);
        let sensitivities = PerQuantity {
            force: of_field(force_peak) / count.sqrt(),
            field: of_field(field_peak) / count.sqrt(),
            potential: of_potential(potential_peak) / count.sqrt(),
            energy: of_potential(energy_peak),
            // Summing r ⊗ F over the pair's two atoms rounds as much again.
            virial: (n + 2.0) * force_peak,
        };
        let (mut sums, mut variances) = ([force, field, potential], sensitivities.as_array().map(|x| x * x));
        ranks.sum_parts(&mut [&mut sums, &mut variances, &mut net_force]);

        let ([force, field, potential], energy) = (sums.map(|sum| (sum / count).sqrt()), totals.terms.total());
        let is_finite =
            (force + field + potential + energy + totals.virial.as_flattened().iter().sum::<f64>()).is_finite();
        let energy = energy.abs() * per_charge * per_charge;
        let sizes = PerQuantity { force, field, potential, energy, virial: energy };
        Self { sizes, sensitivities: PerQuantity::from_array(variances.map(f64::sqrt)), net_force, is_finite }
    }

    pub fn check_finite(&self) -> Result<()> {
        let cause = "the results overflow, because some charges are too large or too close for the precision";
        if self.is_finite { Ok(()) } else { Err(Error::invalid("system", cause)) }
    }

    /// What the tolerance multiplies.
    pub fn scales(&self, atoms: usize, spacing: f64, power: i32) -> PerQuantity {
        let (potential, mut sizes) = (spacing.powi(-power), self.sizes);
        let (force, energy) = (FORCE_FLOOR * potential / spacing, atoms as f64 * potential);
        sizes = sizes.zip(&PerQuantity { force, field: force, potential, energy, virial: energy }, f64::max);
        PerQuantity { virial: f64::from(power) * sizes.virial, ..sizes }
    }
}

/// The sum of the squared forces, the largest of those, and the largest square of an atom's qφ − μ·E. Then the net force.
fn squares_with_dipoles(atoms: &Atoms, outputs: &Outputs, per_charge: f64) -> ([f64; 3], Vec3) {
    (0..atoms.len()).fold(Default::default(), |([sum, peak, energy_peak], net), atom| {
        let force = outputs.force(atoms, atom).map(|component| component * per_charge * per_charge);
        let (square, energy) = (linalg::dot(force, force), 2.0 * outputs.energy(atoms, atom) * per_charge * per_charge);
        let larger = |a: f64, b: f64| if a > b { a } else { b };
        ([sum + square, larger(peak, square), larger(energy_peak, energy * energy)], linalg::add(net, force))
    })
}

/// [`squares::of_results`], on all threads.
fn all_squares(charges: &[f64], fields: &[Field], per_charge: f64) -> [[f64; 4]; 3] {
    let merge = |[sums, peaks, net]: [[f64; 4]; 3], [terms, others, forces]: [[f64; 4]; 3]| {
        [
            from_fn(|k| sums[k] + terms[k]),
            from_fn(|k| if peaks[k] > others[k] { peaks[k] } else { others[k] }),
            from_fn(|k| net[k] + forces[k]),
        ]
    };
    let (mut partials, chunk) = ([[[0.0; 4]; 3]; MAX_TASKS], fields.len().div_ceil(MAX_TASKS).max(CHUNK));
    let chunks = fields.par_chunks(chunk).zip(charges.par_chunks(chunk));
    parallel::for_each(chunks.zip(&mut partials[..]), |((fields, charges), partial)| {
        *partial = squares::of_results(charges, fields, per_charge);
    });
    partials[..fields.len().div_ceil(chunk)].iter().copied().fold([[0.0; 4]; 3], merge)
}

#[cfg(test)]
mod tests {
    use pme_core::Cell;
    use pme_core::communicator::SingleRank;

    use super::*;

    /// Two equal charges `r` apart.
    fn pair(charge: f64, r: f64) -> Magnitudes {
        let (positions, charges) = ([[0.0; 3], [r, 0.0, 0.0]], [charge; 2]);
        let sources = Sources::new(&Atoms::new(&positions, &charges, &Cell::open()).unwrap(), &SingleRank).unwrap();
        let fields = [-1.0, 1.0].map(|sign| [sign * charge / (r * r), 0.0, 0.0, charge / r]);
        Magnitudes::of(
            &sources,
            &Outputs { fields: fields.to_vec(), ..Outputs::default() },
            &Totals::default(),
            1,
            &SingleRank,
        )
    }

    #[test]
    fn a_pair_has_the_sizes_and_slopes_of_coulombs_law_for_any_charge() {
        for Magnitudes { sizes, sensitivities, is_finite, .. } in [1.0, -1e20, 1e-250].map(|charge| pair(charge, 0.5)) {
            let found = [sizes.force, sizes.field, sizes.potential, sensitivities.force, sensitivities.potential];
            assert!(is_finite && found.iter().zip([4.0, 4.0, 2.0, 16.0, 4.0]).all(|(a, b)| (a - b).abs() < 1e-12));
        }
        assert!(pair(1.0, 0.0).check_finite().is_err());
    }

    #[test]
    fn scales_have_the_floors_of_the_tolerance() {
        let scales = pair(1.0, 10.0).scales(2, 2.0, 1);
        assert_eq!(scales.as_array(), [0.025, 0.025, 0.5, 1.0, 1.0]);
    }
}
