//! The errors of a step over their scales, estimated from its own pairs.

use super::model::Model;
use super::pair_sum::Outcome;

/// The rms rounding error of a distance, in machine epsilons of a block's extent, and that of the law, in epsilons.
/// The errors that were measured in fluids, crystals and a protein are 0.05 to 0.4 of the resulting estimate.
const DISTANCE_ROUNDING: f64 = 0.25;
pub(super) const LAW_ROUNDING: f64 = 16.0 * f32::EPSILON as f64;
/// The scale of the virial over that of the energy.
pub(crate) const VIRIAL_PER_ENERGY: f64 = 12.0;

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    /// The scale of the forces, in the model's energy over its cutoff.
    pub force: f64,
    /// What the forces have in single precision, or would have.
    pub single_rounding: f64,
    /// The largest for the forces, the energy and the virial.
    pub fit: f64,
    /// If the force of every listed pair were off by this much, `fit` would be one.
    pub force_per_fit: f64,
}

impl Estimate {
    /// From the `outcome` of all ranks, unless that is not finite.
    ///
    /// Rounding moves each distance a little, and the curvature of the law turns that into a force on both atoms. The
    /// errors of a fit add in squares for the forces, and at worst linearly for the energy and the virial.
    pub fn new(model: &Model, outcome: &Outcome) -> Option<Self> {
        let (count, tally) = (model.count as f64, &outcome.tally);
        let by_atom = |squares: f64| (2.0 * squares / count).sqrt();
        let over = |error: f64, scale: f64| if error > 0.0 { error / scale } else { 0.0 };
        let law = model.physics.sensitivity(by_atom(tally.stiffness));
        let force = (outcome.squared_forces / count).sqrt().max(law.least_force);
        let virial = tally.virial_size.max(VIRIAL_PER_ENERGY * tally.energy_size);
        let by_distance = DISTANCE_ROUNDING * outcome.extent * over(law.curvature, force).max(1.0);
        let of_virial = if tally.virial_fit_error > 0.0 { virial / outcome.listed } else { f64::INFINITY };
        (outcome.squared_forces + law.curvature + outcome.sums.energy).is_finite().then(|| Self {
            force,
            single_rounding: f64::from(f32::EPSILON) * by_distance + LAW_ROUNDING,
            fit: over(by_atom(tally.squared_fit_error), force).max(over(tally.virial_fit_error, virial)),
            force_per_fit: (force / by_atom(outcome.listed)).min(of_virial),
        })
    }
}
