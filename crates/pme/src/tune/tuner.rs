//! Estimates a scheme, measures it against a tighter one, and corrects it.
//!
//! The estimates hold for disordered charges, and measuring only ever tightens a scheme. So one that is made on a
//! crystal still holds after it melts.

use pme_core::{Error, Outputs, Result, Wanted};
use pme_math::linalg::Vec3;

use super::reference::Reference;
use crate::engine::{self, Evaluation, Sources, WholeSum};
use crate::estimate::{
    A_MINUTE, ExpectedPower, FORCE_FLOOR, ForceBound, Magnitudes, Order, Statistics, Target, check_scheme,
    coherence_margin, rank_schemes, strict_sum, virial_per_force_error,
};
use crate::quantity::PerQuantity;
use crate::ranks::Ranks;
use crate::scheme::Scheme;
use crate::{Errors, Method, Options, Precision};

/// The part of the tolerance that the estimate aims at, with and without a measurement to back it. The estimate is
/// within 30% of the measured error of random charges, and the first value seldom needs a second attempt.
const AIM: f64 = 0.8;
const AIM_UNMEASURED: f64 = 0.3;
/// The part that strict bounds may take. The rest is for rounding.
const STRICT_PART: f64 = 0.5;
/// The tolerance of the sum from which an unmeasured scheme learns the size of the forces.
const ROUGH: f64 = 0.02;
/// The part that measured errors may take, with their scatter. The rest is for the reference, and for later steps.
const ACCEPTED: f64 = 0.9;
/// Energy and virial are single sums, whose errors scatter widely from step to step.
const ACCEPTED_FOR_SUMS: f64 = 0.5;
/// The part that rounding the positions of the closest pair may take in single precision.
const ACCEPTED_ROUNDING: f64 = 0.25;
/// How much tighter a reference is made than the scheme, and how much tighter it has to stay. Errors add in quadrature,
/// so the second biases a measurement by 4%.
const REFERENCE_MARGIN: [f64; 2] = [7.0, 3.5];
/// No reference is more precise than this part of q²/d², because of rounding.
const FINEST: f64 = 3e-15;
/// The largest force scale of a smooth scheme, in q²/d². A derivative magnifies an alias by its wave number, so large
/// forces must not loosen the scheme. With this, force constants of crystals stay within 30 tolerances.
const SMOOTH_FORCE_CEILING: f64 = 1.0;
/// A host has tabulated the split, so no later plan can change it. Its force error keeps to this part of the target,
/// which lets the spacing grow some fortyfold.
const HOST_SPLIT: f64 = 0.15;
/// Errors of this margin or more depend on where the atoms lie on the mesh, and are measured at two more places.
/// Those share no symmetry with any lattice, and the last is the usual one. Others may still be worse by the last factor.
const SLIDING_MARGIN: f64 = 1.5;
const OFFSETS: [Vec3; 3] = [[0.13, 0.31, 0.42], [0.37, -0.16, -0.29], [0.0; 3]];
const SLIDING_SCATTER: f64 = 1.6;
/// A scheme is searched anew if it needs this much more margin than it was given.
const MARGIN_SLACK: f64 = 1.1;
/// Coherence is planned for with this factor, so that its thermal fluctuations end no plan.
const COHERENCE_HEADROOM: f64 = 1.3;
/// The errors go as the mean square of the dipoles, which may grow by this factor before a plan ends.
const DIPOLE_HEADROOM: f64 = 1.1;
const ATTEMPTS: usize = 10;
/// An error that outlasts a tightening by this factor comes from rounding.
const ROUNDING_SIGN: f64 = 12.0;

/// What a new plan takes for granted, from the options and from the fate of earlier plans.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Assumptions {
    /// Whether the tolerance is promised, and not just reported.
    pub is_promised: bool,
    /// The largest force scale to plan for, in q²/d².
    pub force_ceiling: f64,
    /// The factor by which the atoms may spread along open axes.
    pub open_growth: f64,
    /// The least coherence to plan for, and a further factor on the estimate.
    pub coherence: f64,
    pub margin: f64,
    /// Whether the plan will serve no other configuration.
    pub is_single_use: bool,
}

pub(crate) struct Tuner<'a> {
    pub sources: &'a Sources<'a>,
    pub ranks: Ranks<'a>,
    pub statistics: &'a Statistics,
    pub options: &'a Options,
    pub assumptions: Assumptions,
}

/// An engine that has been run, and what is known of it. All sizes are for a mean squared charge of one.
pub(crate) struct Tuned {
    /// The engine's own comes first.
    pub schemes: Vec<Scheme>,
    pub sum: WholeSum,
    pub evaluation: Evaluation,
    pub order: Order,
    pub magnitudes: Magnitudes,
    /// The errors of this configuration, if they were measured.
    pub errors: Option<Errors>,
    /// The largest errors that the measurement leads to expect of similar configurations.
    pub likely_errors: PerQuantity,
}

/// What the attempts so far have shown to be needed.
struct Needs {
    options: Options,
    aim: f64,
    coherence: f64,
    /// The scatter of the chosen scheme over the least of any.
    scatter: f64,
    reference: (Method, Precision),
}

impl Tuner<'_> {
    /// Leaves the results of the chosen scheme in `outputs`.
    pub fn tune(&self, outputs: &mut Outputs) -> Result<Tuned> {
        if let Some(tuned) = self.sum_strictly(outputs)? {
            return Ok(tuned);
        }
        let (options, tolerance) = (self.options.clone(), self.options.tolerance);
        let (coherence, reference) = (self.assumptions.coherence, (Method::Auto, Precision::Auto));
        let aim = if options.measure { AIM } else { AIM_UNMEASURED };
        // With much empty space, q²/d² may be far from the size of the forces, which a rough sum has to show first.
        let starts_tight = options.measure && self.statistics.nest.is_none();
        let first_aim = if starts_tight { AIM / REFERENCE_MARGIN[0] } else { ROUGH / tolerance };
        let mut needs = Needs { options, aim, coherence, scatter: 1.0, reference };
        let reference = self.reference(self.target(first_aim, None, 0.0), reference, outputs)?;
        // The mesh of a rough sum is too coarse to tell.
        if starts_tight {
            needs.coherence = needs.coherence.max(with_headroom(reference.coherence));
        }
        let tuned = match self.options.measure {
            true => self.measure_and_tighten(needs, reference, outputs)?,
            false => self.estimate(needs, &reference.magnitudes, outputs)?,
        };
        if self.assumptions.is_promised {
            let expected = tuned.schemes[0].error / self.scales(&tuned.magnitudes).force;
            let reason = match tuned.errors.map(|errors| errors.largest()) {
                None if expected > tolerance => "no mesh and cutoff within the limits reach it".into(),
                Some(error) if error > tolerance => {
                    format!("the best plan that was found has a measured error of {error:.1e}")
                }
                _ => return Ok(tuned),
            };
            return Err(Error::tolerance_not_met(tolerance, reason));
        }
        Ok(tuned)
    }

    /// For a single use of few atoms, a direct sum with strict bounds takes less time than any search and measurement.
    pub fn sum_strictly(&self, outputs: &mut Outputs) -> Result<Option<Tuned>> {
        let sum = || strict_sum(self.statistics, self.statistics.clouds.widest_pair, self.options, STRICT_PART);
        let Some(scheme) = self.assumptions.is_single_use.then(sum).flatten() else { return Ok(None) };
        let bound = if scheme.cutoff().is_finite() { STRICT_PART * self.options.tolerance } else { 0.0 };
        let errors =
            self.options.measure.then_some(Errors { forces: bound, potentials: bound, energy: bound, virial: bound });
        Ok(Some(Tuned { errors, ..self.run(vec![scheme], outputs)? }))
    }

    fn estimate(&self, mut needs: Needs, magnitudes: &Magnitudes, outputs: &mut Outputs) -> Result<Tuned> {
        loop {
            let tuned = self.run(self.search(&mut needs, magnitudes)?.0, outputs)?;
            if !needs.learn_coherence(&tuned) {
                return Ok(tuned);
            }
        }
    }

    fn measure_and_tighten(&self, mut needs: Needs, mut reference: Reference, outputs: &mut Outputs) -> Result<Tuned> {
        let (tolerance, finest) = (self.options.tolerance, FINEST * self.statistics.unit_force());
        let (mut closest, mut attempt) = ((f64::INFINITY, Vec::new()), 0);
        loop {
            let (schemes, target) = self.search(&mut needs, &reference.magnitudes)?;
            // The margins are for other configurations, which the reference need not resolve.
            let resolved = self.target(needs.aim / needs.scatter, Some(&reference.magnitudes), 0.0);
            if reference.error > (resolved.force / REFERENCE_MARGIN[1]).max(2.0 * finest)
                || (needs.reference.0 == Method::Direct && !reference.is_direct)
                || (needs.reference.1 == Precision::Double && reference.is_single)
            {
                drop(reference);
                reference = self.reference(resolved.times(REFERENCE_MARGIN[0].recip()), needs.reference, outputs)?;
            }
            let tuned = self.measure(schemes, needs.coherence, &reference, outputs)?;
            if needs.learn_coherence(&tuned) {
                continue;
            }
            let (excess, error) = (self.excess(&tuned), tuned.errors.unwrap_or_default().largest());
            let is_out_of_reach = tuned.schemes[0].error > target.met();
            if excess <= 1.0 || (is_out_of_reach && (!self.assumptions.is_promised || error <= tolerance)) {
                return Ok(tuned);
            }
            let Tuned { schemes, sum, .. } = tuned;
            drop(sum);
            attempt += 1;
            needs.tighten(excess, schemes[0].is_single() || reference.is_single);
            // The direct sum is the last resort, as it has the least rounding. The reference may be what is off.
            if attempt == ATTEMPTS - 3 && schemes.iter().any(|scheme| scheme.is_direct() && scheme.cost < A_MINUTE) {
                (needs.options.method, needs.aim, needs.reference.0) = (Method::Direct, AIM, Method::Direct);
            }
            // Where rounding rules, a tighter scheme can be a worse one.
            if error <= closest.0 {
                closest = (error, schemes);
            }
            if attempt == ATTEMPTS {
                return self.measure(closest.1, needs.coherence, &reference, outputs);
            }
        }
    }

    /// The ranked schemes, and what they aim at.
    fn search(&self, needs: &mut Needs, magnitudes: &Magnitudes) -> Result<(Vec<Scheme>, Target)> {
        loop {
            let mut target = self.target(needs.aim / needs.scatter, Some(magnitudes), needs.coherence);
            let margin = coherence_margin(needs.coherence) * self.assumptions.margin;
            target.force = (target.force / margin).max(target.force.min(10.0 * FINEST * self.statistics.unit_force()));
            let schemes = rank_schemes(self.statistics, self.statistics.clouds.widest_pair, &needs.options, target)?;
            let scatter = self.statistics.scatter_with(&schemes[0]) / self.statistics.packing.scatter();
            let rounding =
                magnitudes.sensitivities.over(&self.scales(magnitudes)).largest() * schemes[0].position_rounding();
            let may_choose_double = schemes[0].is_single() && needs.options.precision == Precision::Auto;
            if may_choose_double && rounding > ACCEPTED_ROUNDING * self.options.tolerance {
                (needs.options.precision, needs.reference.1) = (Precision::Double, Precision::Double);
            } else if scatter > MARGIN_SLACK && needs.scatter == 1.0 {
                needs.scatter = scatter;
            } else {
                return Ok((schemes, target));
            }
        }
    }

    /// How many times larger the likely errors are than is accepted.
    fn excess(&self, tuned: &Tuned) -> f64 {
        let errors = tuned.likely_errors.over(&self.known_scales(&tuned.magnitudes));
        let scatter = self.statistics.scatter_with(&tuned.schemes[0]);
        let of_sums = errors.energy.max(errors.virial) / scatter / ACCEPTED_FOR_SUMS;
        (errors.largest() / ACCEPTED).max(of_sums) / self.options.tolerance
    }

    /// What the tolerance multiplies, for results of these `magnitudes`.
    pub fn scales(&self, magnitudes: &Magnitudes) -> PerQuantity {
        let Statistics { packing, power, .. } = self.statistics;
        ForceBound::of(self.options).scales(magnitudes.scales(packing.atoms, packing.spacing, *power), self.sources.rms)
    }

    /// Steps that leave the pairs to the host see no whole results, so they can count only on the floors of the scales.
    fn known_scales(&self, magnitudes: &Magnitudes) -> PerQuantity {
        self.scales(&if self.options.long_range_only { Magnitudes::default() } else { *magnitudes })
    }

    /// `part` of the tolerance, for results of these `magnitudes`, or else forces of q²/d².
    fn target(&self, part: f64, magnitudes: Option<&Magnitudes>, coherence: f64) -> Target {
        let (Statistics { packing, power, .. }, unit_force) = (self.statistics, self.statistics.unit_force());
        let headroom = if self.statistics.polarity > 0.0 { DIPOLE_HEADROOM } else { 1.0 };
        let allowed = part * self.options.tolerance / (headroom * self.statistics.packing.scatter());
        // Large forces come from a few close pairs, and may loosen a scheme only as far as the virial bears.
        let mut largest = f64::from(power * power) / virial_per_force_error(packing.atoms);
        let (scales, mut energy) =
            (magnitudes.map(|magnitudes| self.known_scales(magnitudes)), self.statistics.unit_energy());
        // With much empty space, d is no measure of the dense parts, where the errors arise.
        if let Some(scales) = scales.filter(|_| self.statistics.nest.is_some()) {
            let per_atom = scales.energy / packing.atoms as f64;
            largest *= per_atom / energy * packing.spacing / packing.close_spacing;
            energy = per_atom.min(scales.potential);
        }
        let force_scale = scales.map_or(unit_force, |scales| scales.force.min(scales.field));
        let ceiling =
            self.assumptions.force_ceiling.min(if self.options.smooth { SMOOTH_FORCE_CEILING } else { largest });
        let force_scale = (force_scale / unit_force).min(ceiling).clamp(FORCE_FLOOR, largest) * unit_force;
        Target {
            force: allowed * force_scale,
            energy: ACCEPTED_FOR_SUMS * allowed * energy,
            split_force: if self.options.long_range_only { HOST_SPLIT * allowed * force_scale } else { f64::INFINITY },
            rounding: if self.assumptions.is_promised { self.options.tolerance * force_scale } else { f64::INFINITY },
            coherence,
            open_growth: self.assumptions.open_growth,
            is_single_use: false,
            relative: allowed,
            within: None,
        }
    }

    fn evaluate(&self, sum: &mut WholeSum, outputs: &mut Outputs) -> Result<Evaluation> {
        sum.engine.set_geometry(&self.sources.atoms.geometry(), self.ranks)?;
        // A single use returns all that the measurement has computed.
        let mut wanted = Wanted::ALL;
        wanted.gradients = self.assumptions.is_single_use;
        sum.apply(self.sources, self.ranks, wanted, outputs)
    }

    /// Builds the engine of the first scheme, and runs it once.
    fn run(&self, schemes: Vec<Scheme>, outputs: &mut Outputs) -> Result<Tuned> {
        let (scheme, ranks) = (&schemes[0], self.ranks.communicator());
        check_scheme(scheme, self.sources.count, self.options, ranks)?;
        let mut sum = engine::build(scheme, self.statistics.clouds, self.options, self.ranks)?;
        let evaluation = self.evaluate(&mut sum, outputs)?;
        let order = ExpectedPower::new(scheme, self.statistics).order_in(&*sum.engine);
        let magnitudes = Magnitudes::of(self.sources, outputs, &evaluation.totals, self.statistics.power, ranks);
        Ok(Tuned { schemes, sum, evaluation, order, magnitudes, errors: None, likely_errors: PerQuantity::default() })
    }

    fn measure(
        &self,
        schemes: Vec<Scheme>,
        coherence: f64,
        reference: &Reference,
        outputs: &mut Outputs,
    ) -> Result<Tuned> {
        let (mut tuned, ranks) = (self.run(schemes, outputs)?, self.ranks.communicator());
        let mut worst = reference.errors_of(self.sources, outputs, &tuned.evaluation.totals, ranks);
        let PerQuantity { force: forces, potential: potentials, energy, virial, .. } =
            worst.over(&self.scales(&reference.magnitudes));
        let mut scatter = self.statistics.scatter_with(&tuned.schemes[0]);
        if coherence_margin(coherence) >= SLIDING_MARGIN && !tuned.schemes[0].is_direct() {
            for offset in OFFSETS.into_iter().filter(|_| !self.assumptions.is_single_use) {
                tuned.sum.engine.visit_frames(&mut |frame| frame.shift(offset));
                tuned.sum.engine.discard_neighbours();
                tuned.evaluation = self.evaluate(&mut tuned.sum, outputs)?;
                worst =
                    worst.zip(&reference.errors_of(self.sources, outputs, &tuned.evaluation.totals, ranks), f64::max);
            }
            scatter = scatter.max(SLIDING_SCATTER);
        }
        let (errors, likely_errors) =
            (Errors { forces, potentials, energy, virial }, worst.map(|error| scatter * error));
        Ok(Tuned { magnitudes: reference.magnitudes, errors: Some(errors), likely_errors, ..tuned })
    }

    /// Results from a scheme that is bound by none of the user's choices.
    fn reference(
        &self,
        target: Target,
        (method, precision): (Method, Precision),
        outputs: &mut Outputs,
    ) -> Result<Reference> {
        let options = self.options.unbound().method(method).precision(precision);
        let force = target.force.max(FINEST * self.statistics.unit_force());
        let energy = target.energy.max(FINEST * self.statistics.unit_energy());
        let target =
            Target { force, energy, split_force: f64::INFINITY, open_growth: 1.0, is_single_use: true, ..target };
        let schemes = rank_schemes(self.statistics, self.statistics.clouds.widest_pair, &options, target)?;
        // This engine sets the solver's peak memory, so it is gone before its results are copied.
        let Tuned { schemes, sum, evaluation, order, magnitudes, .. } = self.run(schemes, outputs)?;
        drop(sum);
        let (error, is_single, is_direct) = (schemes[0].error, schemes[0].is_single(), schemes[0].is_direct());
        if is_single && !magnitudes.is_finite {
            return self.reference(target, (method, Precision::Double), outputs);
        }
        magnitudes.check_finite()?;
        let (totals, coherence) = (evaluation.totals, if is_direct { 0.0 } else { order.coherence });
        Ok(Reference { outputs: outputs.clone(), totals, magnitudes, coherence, error, is_single, is_direct })
    }
}

impl Needs {
    /// Returns whether the scheme has shown more coherence than it was made for.
    fn learn_coherence(&mut self, tuned: &Tuned) -> bool {
        let has_too_little = coherence_margin(tuned.order.coherence) > MARGIN_SLACK * coherence_margin(self.coherence);
        if has_too_little {
            self.coherence = with_headroom(tuned.order.coherence);
        }
        has_too_little
    }

    /// After a scheme whose errors were `excess` times too large.
    fn tighten(&mut self, excess: f64, has_single_precision: bool) {
        /// Aiming a little lower than needed saves an attempt, and no attempt tightens by more than the second factor.
        const STEP: [f64; 2] = [1.08, 30.0];
        // Each failure tightens more boldly than the last.
        let boldness = (AIM / self.aim).sqrt();
        self.aim /= (STEP[0] * excess * boldness).min(STEP[1]);
        if self.aim < AIM / ROUNDING_SIGN && self.reference.1 != Precision::Double && has_single_precision {
            self.reference.1 = Precision::Double;
            if self.options.precision == Precision::Auto {
                (self.options.precision, self.aim) = (Precision::Double, AIM);
            }
        }
    }
}

fn with_headroom(coherence: f64) -> f64 {
    (COHERENCE_HEADROOM * coherence).min(1.0)
}
