//! Chooses the Gaussian charges that are summed by themselves, so that they do not lengthen the cutoff of all atoms.

use std::f64::consts::{PI, SQRT_2};

use pme_core::Atoms;

use super::limits::A_MINUTE;
use super::packing::Packing;
use crate::scheme::Clouds;
use crate::{Method, Options};

/// The shortest cutoff that point charges get, in spacings.
const USUAL_CUTOFF: f64 = 1.6;
/// Nanoseconds, roughly: for an atom and for a listed pair of a step, and for an atom and a pair of the sum beside it.
const STEP_COSTS: [f64; 2] = [100.0, 3.0];
const WIDE_COSTS: [f64; 2] = [40.0, 100.0];
/// The sums beside a scheme are not measured. They end where their laws are this many e-folds below the tolerance: for
/// plain results, and for continuous ones or higher derivatives.
const SPARE_EXPONENTS: [f64; 2] = [7.0, 14.0];

pub(super) fn choose(atoms: &Atoms, packing: &Packing, options: &Options) -> Clouds {
    let (widest_pair, exponent) = (atoms.widest_pair(), -options.tolerance.ln());
    let spare = SPARE_EXPONENTS[usize::from(options.smooth || atoms.needs_higher_derivatives())];
    // The tails of all neighbours may add up.
    let reach = (exponent + spare + 2.0 * (widest_pair / packing.close_spacing).max(1.0).ln()).sqrt();
    let whole = Clouds { widest_pair, has_wider: false, reach };
    let may_narrow = options.is_free() && options.method != Method::Direct && !options.is_flat;
    let cutoff_per_deviation = 2.0 * exponent.sqrt();
    let harmless = USUAL_CUTOFF * packing.close_spacing / cutoff_per_deviation;
    if !may_narrow || widest_pair <= 2.0 * harmless || atoms.has_equal_clouds() {
        return whole;
    }
    let neighbours = |radius: f64| packing.density_in_sphere(radius) * 4.0 / 3.0 * PI * radius.powi(3);
    let count = atoms.len() as f64;
    let step = |limit: f64| count * (STEP_COSTS[0] + STEP_COSTS[1] * 0.5 * neighbours(cutoff_per_deviation * limit));
    let mut wide: Vec<f64> = atoms.widths.iter().copied().filter(|&width| width > harmless).collect();
    wide.sort_by(|a, b| b.total_cmp(a));
    let (mut beside, mut best) = (WIDE_COSTS[0] * count, (step(wide[0]), whole));
    for (&width, &limit) in wide.iter().zip(wide[1..].iter().chain([&harmless])) {
        beside += WIDE_COSTS[1] * neighbours(reach * SQRT_2 * width.hypot(limit));
        if beside > best.0.min(A_MINUTE) {
            break;
        } else if beside + step(limit) < best.0 {
            best = (beside + step(limit), Clouds { widest_pair: 2.0 * limit, has_wider: true, reach });
        }
    }
    best.1
}
