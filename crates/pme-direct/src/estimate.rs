//! The choice of α and of the two cutoffs.
//!
//! Each cutoff is the least that keeps two errors of its sum: the random error of the forces (Kolafa and Perram), and
//! the bias of energy and virial. Both come from the tails of the split. α then balances the work of the two sums.

use std::f64::consts::{PI, SQRT_2};

use pme_core::{Atoms, Cell, Kernel, Split, Tolerance};
use pme_math::bisect::{cheapest, least_within};
use pme_math::linalg;
use pme_math::quadrature::GAUSS_16;

use crate::cutoffs::Cutoffs;

/// Nanoseconds, fitted to `cargo bench --bench scaling`: for a call, for an atom, and for a pair within the cutoff,
const CALL_COST: f64 = 1500.0;
const ATOM_COST: f64 = 400.0;
const PAIR_COST: f64 = 22.0;
/// for such a pair with another law than that of point charges,
const OTHER_PAIR_COST: f64 = 55.0;
/// for a pair in open space,
const PLAIN_PAIR_COST: f64 = 2.0;
/// for an atom and a wave vector in bulk, where each wave vector costs some atoms more by itself,
const WAVE_COST: f64 = 0.45;
const WAVE_OVERHEAD: f64 = 30.0;
/// and for a pair and a wave vector of a slab or a wire, where each pair costs some wave vectors more.
const PAIR_WAVE_COST: f64 = 60.0;
const PAIR_OVERHEAD: [f64; 2] = [10.0, 1.0];
/// The factor on all of that for dipoles, by the number of periodic axes. Gaussian charges have the first too.
const DIPOLE_COSTS: [f64; 4] = [25.0, 10.0, 6.0, 2.0];

/// Where the searches for αr and k/2α start. The errors go as e to minus their squares.
const USUAL_EXPONENT_ROOT: f64 = 3.5;

/// The values that a user has fixed, each positive.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "as in `Cutoffs`")]
pub struct Given {
    pub alpha: Option<f64>,
    pub real: Option<f64>,
    pub wave_number: Option<f64>,
}

/// A system as the estimates see it, and the errors that it may have for q² = 1.
#[derive(Clone, Copy)]
#[allow(missing_docs, reason = "plumbing for the planner")]
pub struct Estimator<'a> {
    pub kernel: Kernel,
    pub cell: Cell,
    pub atoms: usize,
    /// The number density within a radius of an atom.
    pub density: &'a dyn Fn(f64) -> f64,
    /// (Σq)² / NΣq², which is one if all charges are equal.
    pub imbalance: f64,
    /// The widest pair of Gaussian clouds.
    pub cloud_width: f64,
    /// Whether all pairs have that width.
    pub has_equal_clouds: bool,
    /// The mean square of a dipole's component, by which a wave has the power 1 + `polarity` k².
    pub polarity: f64,
    pub force_error: f64,
    /// For each atom.
    pub energy_error: f64,
}

#[doc(hidden)]
impl<'a> Estimator<'a> {
    pub fn cutoffs(&self, given: Given) -> Cutoffs {
        if self.cell.dimensions() == 0 {
            return Cutoffs::NONE;
        }
        let clouds = self.cloud_cutoff();
        let complete = |alpha: f64| Cutoffs {
            alpha,
            real: given.real.unwrap_or_else(|| self.least_cutoff(alpha).max(clouds)),
            wave_number: given.wave_number.unwrap_or_else(|| self.least_wave_number(alpha)),
        };
        let split = complete(match (given.alpha, given.real, given.wave_number) {
            (Some(alpha), _, _) => alpha,
            (_, Some(real), Some(wave_number)) => (0.5 * wave_number / real).sqrt(),
            (_, Some(real), None) => self.least_alpha(real),
            (_, None, Some(k)) => {
                let excess = |width: f64| self.excess(self.wave_errors(1.0 / width, k));
                1.0 / least([0.5, 14.0], 2.0 * USUAL_EXPONENT_ROOT, 1.0 / k, excess)
            }
            (_, None, None) => self.balanced_alpha(|alpha| [self.least_cutoff(alpha), complete(alpha).wave_number]),
        });
        let is_free = given.alpha.or(given.real).or(given.wave_number).is_none();
        if is_free { self.or_without_pairs(split, |alpha| complete(alpha).wave_number) } else { split }
    }

    /// Equal clouds need no pair sum if α matches their width. Returns the cheaper of that and `split`.
    pub(crate) fn or_without_pairs(&self, split: Cutoffs, wave_number: impl Fn(f64) -> f64) -> Cutoffs {
        let whole = |alpha: f64| Cutoffs { alpha, real: 0.0, wave_number: wave_number(alpha) };
        let whole = self.has_equal_clouds.then(|| whole(1.0 / self.cloud_width));
        whole.filter(|whole| self.cost(whole) <= self.cost(&split)).unwrap_or(split)
    }

    /// The α of least cost. `cutoffs` gives the two for any α, and is called twice: αr and k/α change only slowly.
    pub(crate) fn balanced_alpha(&self, cutoffs: impl Fn(f64) -> [f64; 2]) -> f64 {
        let (period, clouds) = (self.cell.volume().powf(1.0 / self.cell.dimensions() as f64), self.cloud_cutoff());
        let [low, high] = [0.2 / period, 8.0 * (self.atoms as f64).powf(0.3) / period];
        (0..2).fold(low.sqrt() * high.sqrt(), |known, _| {
            let [real, wave_number] = cutoffs(known);
            cheapest(low, high, |alpha| {
                let (real, wave_number) = ((real * known / alpha).max(clouds), wave_number * alpha / known);
                self.cost(&Cutoffs { alpha, real, wave_number })
            })
        })
    }

    /// The least α for which the pairs beyond `cutoff` may be left out.
    pub fn least_alpha(&self, cutoff: f64) -> f64 {
        least([1.5, 7.0], USUAL_EXPONENT_ROOT, 1.0 / cutoff, |alpha| self.excess(self.real_errors(alpha, cutoff)))
    }

    /// The least cutoff beyond which the pairs may be left out for `alpha`.
    pub fn least_cutoff(&self, alpha: f64) -> f64 {
        least([0.02, 7.0], USUAL_EXPONENT_ROOT, 1.0 / alpha, |cutoff| self.excess(self.real_errors(alpha, cutoff)))
    }

    /// The least wave number beyond which the waves may be left out for `alpha`.
    pub(crate) fn least_wave_number(&self, alpha: f64) -> f64 {
        least([0.01, 14.0], 2.0 * USUAL_EXPONENT_ROOT, alpha, |k| self.excess(self.wave_errors(alpha, k)))
    }

    /// The distance from which all Gaussian clouds act as points. They differ from points as erfc(r/width)/r.
    pub fn cloud_cutoff(&self) -> f64 {
        let strict = Self { force_error: 0.3 * self.force_error, energy_error: 0.3 * self.energy_error, ..*self };
        if self.cloud_width > 0.0 { strict.least_cutoff(1.0 / self.cloud_width) } else { 0.0 }
    }

    /// The rms force error for random charges.
    pub fn force_error(&self, cutoffs: &Cutoffs) -> f64 {
        if self.cell.dimensions() == 0 {
            return 0.0;
        }
        let of_pairs = if cutoffs.real > 0.0 { self.real_errors(cutoffs.alpha, cutoffs.real)[0] } else { 0.0 };
        of_pairs.hypot(self.wave_errors(cutoffs.alpha, cutoffs.wave_number)[0])
    }

    /// The nanoseconds that a sum takes on one thread.
    pub fn cost(&self, cutoffs: &Cutoffs) -> f64 {
        let (atoms, &Cutoffs { real, wave_number, .. }) = (self.atoms as f64, cutoffs);
        let (all_pairs, size) = (0.5 * atoms * atoms, self.cell.volume());
        let is_plain = self.polarity == 0.0 && (self.cloud_width == 0.0 || self.cell.dimensions() > 0);
        let factor = if is_plain { 1.0 } else { DIPOLE_COSTS[self.cell.dimensions()] };
        let waves = match self.cell.dimensions() {
            0 => return 0.3 * (CALL_COST + ATOM_COST) + factor * PLAIN_PAIR_COST * all_pairs,
            1 => PAIR_WAVE_COST * all_pairs * (PAIR_OVERHEAD[0] + size * wave_number / (2.0 * PI)),
            2 => PAIR_WAVE_COST * all_pairs * (PAIR_OVERHEAD[1] + size * wave_number.powi(2) / (8.0 * PI)),
            _ => WAVE_COST * (atoms + WAVE_OVERHEAD) * size * wave_number.powi(3) / (12.0 * PI * PI),
        };
        let per_pair =
            if self.kernel == Kernel::Coulomb && self.cloud_width == 0.0 { PAIR_COST } else { OTHER_PAIR_COST };
        let pairs = per_pair * atoms * (self.density)(real) * 2.0 * PI / 3.0 * real.powi(3);
        CALL_COST + ATOM_COST * atoms + factor * (waves + pairs)
    }

    /// Each of the two sums may have half of the squared force error, and half of the bias.
    fn excess(&self, [force, energy]: [f64; 2]) -> f64 {
        (SQRT_2 * force / self.force_error).max(2.0 * energy / self.energy_error)
    }

    fn real_errors(&self, alpha: f64, cutoff: f64) -> [f64; 2] {
        let ([squared, bias], density) =
            (Split::gaussian_unchecked(self.kernel, alpha, cutoff).beyond_cutoff(), (self.density)(cutoff));
        // The tail falls at the rate 2α²r, which each dipole's derivative brings down. Dipoles may all be aligned.
        let of_dipoles = self.polarity * (2.0 * alpha * alpha * cutoff).powi(2);
        [(1.0 + of_dipoles) * (density * squared).sqrt(), 2.0 * density * (self.imbalance + of_dipoles) * bias]
    }

    fn wave_errors(&self, alpha: f64, limit: f64) -> [f64; 2] {
        let (split, span) =
            (Split::gaussian_unchecked(self.kernel, alpha, 1.0), (8.0 * alpha).min(24.0 * alpha * alpha / limit));
        let [squared, bias] = GAUSS_16.iter().fold([0.0; 2], |[squared, bias], node| {
            let k = limit + span * node.at;
            let ([kernel, slope], modes) = (split.transform_and_slope(k), k * k * span * node.weight / (2.0 * PI * PI));
            let virial = k * k * slope / f64::from(3 * self.kernel.power());
            let power = 1.0 + self.polarity * k * k;
            [squared + modes * (power * k * kernel).powi(2), bias + modes * power * kernel.abs().max(virial.abs())]
        });
        [((self.density)(1.0 / alpha) * squared).sqrt(), bias]
    }
}

/// The least value whose `excess` is at most one. Its `range` and a `guess` are in the `unit`.
fn least(range: [f64; 2], guess: f64, unit: f64, excess: impl Fn(f64) -> f64) -> f64 {
    least_within(range.map(|bound| bound * unit), guess * unit, -2.0 * USUAL_EXPONENT_ROOT.powi(2), excess)
}

impl Cutoffs {
    /// The cutoffs of least work for `tolerance`, with a margin for crystals.
    pub fn for_tolerance(atoms: &Atoms, kernel: Kernel, tolerance: Tolerance) -> Self {
        Self::for_tolerance_with_alpha(atoms, kernel, tolerance, None)
    }

    #[doc(hidden)]
    pub fn for_tolerance_with_alpha(atoms: &Atoms, kernel: Kernel, tolerance: Tolerance, alpha: Option<f64>) -> Self {
        const MARGIN: f64 = 0.05;
        let (bounds, period) = (
            atoms.geometry().open_bounds(&pme_core::communicator::SingleRank),
            atoms.cell.volume().powf(1.0 / atoms.cell.dimensions().max(1) as f64),
        );
        let density = |radius: f64| atoms.len().max(1) as f64 / atoms.cell.filled_volume(&bounds, radius);
        let per_spacing = density(period).cbrt();
        let energy_error = MARGIN * tolerance.get() * per_spacing.powi(kernel.power());
        let (count, net): (usize, f64) = (atoms.len().max(1), atoms.charges.iter().sum());
        let estimator = Estimator {
            kernel,
            cell: atoms.cell,
            atoms: count,
            density: &density,
            imbalance: net * net / (count as f64 * linalg::sum_of_squares(atoms.charges)).max(f64::MIN_POSITIVE),
            cloud_width: atoms.widest_pair(),
            has_equal_clouds: false,
            polarity: 0.0,
            force_error: 0.1 * energy_error * per_spacing,
            energy_error,
        };
        estimator.cutoffs(Given { alpha, ..Given::default() })
    }
}
