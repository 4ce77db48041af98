//! Estimates a plan, measures it against a tighter one, and corrects it.
//!
//! The estimates hold for disordered charges, and measuring only ever tightens a plan. So a plan that is made on a
//! crystal still holds after it melts.

use pme_core::{Atoms, Error, Field, Result, Totals, Wanted};

use super::design::{Design, Target};
use super::scales::{FORCE_FLOOR, Magnitudes, Reference, Scales};
use super::survey::Survey;
use super::{Errors, limits};
use crate::engine::Engine;
use crate::ranks::Site;
use crate::{Method, Options, Precision};

/// The part of the tolerance that the estimate aims at, with and without a measurement to back it.
const AIM: f64 = 0.8;
const AIM_UNMEASURED: f64 = 0.3;
/// The tolerance of the sum from which an unmeasured plan learns the size of the forces.
const ROUGH: f64 = 0.02;
/// The part that measured errors may take, with their scatter. The rest is for the reference, and for later steps.
const ACCEPTED: f64 = 0.9;
/// Energy and virial are single sums, whose errors scatter widely from step to step.
const ACCEPTED_FOR_SUMS: f64 = 0.5;
/// How much tighter a reference is made than the plan, and how much tighter it has to stay.
const REFERENCE_MARGIN: f64 = 7.0;
const LEAST_REFERENCE_MARGIN: f64 = 3.5;
/// No reference is more precise than this part of q²/d², because of rounding.
const FINEST: f64 = 3e-15;
/// The virial's error, on its scale, is this part of the force error in q²/d², plus this over the root of the atoms.
/// So large forces, which come from a few close pairs, may loosen a plan only so far.
const VIRIAL_PER_FORCE_ERROR: [f64; 2] = [0.25, 5.0];
const ATTEMPTS: usize = 10;

pub(super) struct Planner<'a> {
    pub atoms: &'a Atoms<'a>,
    pub site: Site<'a>,
    pub survey: &'a Survey,
    pub options: &'a Options,
    /// Whether the tolerance is promised, and not just reported.
    pub promised: bool,
    /// The largest force scale to plan for, in units of q²/d².
    pub force_ceiling: f64,
    /// The factor by which the atoms may spread along open axes.
    pub open_growth: f64,
}

/// An engine that has been run once, and what is known of it.
pub(super) struct Outcome {
    pub designs: Vec<Design>,
    pub engine: Engine,
    pub magnitudes: Magnitudes,
    pub scales: Scales,
    pub measured: Option<Errors>,
}

impl Planner<'_> {
    /// `fields` is scratch space.
    pub fn plan(&self, fields: &mut [Field]) -> Result<Outcome> {
        if self.options.measure { self.plan_and_measure(fields) } else { self.plan_unmeasured(fields) }
    }

    fn plan_unmeasured(&self, fields: &mut [Field]) -> Result<Outcome> {
        let rough = self.target(ROUGH / self.options.tolerance, self.survey.mean_square * self.survey.unit_force());
        let scales = self.reference(rough, Method::Auto, Precision::Auto, fields)?.scales(self.survey);
        let (designs, _) = self.ranked(self.options, self.target(AIM_UNMEASURED, scales.force))?;
        if self.promised && designs[0].error * self.survey.mean_square > self.options.tolerance * scales.force {
            return Err(Error::tolerance_not_met(
                self.options.tolerance,
                "no mesh and cutoff within the limits reach it",
            ));
        }
        let (engine, totals) = self.run(&designs[0], fields)?;
        Ok(Outcome {
            designs,
            engine,
            magnitudes: Magnitudes::of(self.site.team(), self.atoms.charges, fields, &totals),
            scales,
            measured: None,
        })
    }

    fn plan_and_measure(&self, fields: &mut [Field]) -> Result<Outcome> {
        let (mut options, tolerance) = (self.options.clone(), self.options.tolerance);
        let typical_force = self.survey.mean_square * self.survey.unit_force();
        let mut reference =
            self.reference(self.target(AIM / REFERENCE_MARGIN, typical_force), Method::Auto, Precision::Auto, fields)?;
        let (mut aim, mut needs_double, mut needs_direct, mut attempts) = (AIM, false, false, 1..ATTEMPTS);
        let mut closest = (f64::INFINITY, Vec::new());
        loop {
            let (designs, target) = self.ranked(&options, self.target(aim, reference.scales(self.survey).force))?;

            let is_loose =
                reference.error > (target.force / LEAST_REFERENCE_MARGIN).max(2.0 * FINEST * self.survey.unit_force());
            if is_loose || (needs_double && reference.is_single) || (needs_direct && !reference.is_direct) {
                drop(reference);
                reference = self.reference(
                    target.times(1.0 / REFERENCE_MARGIN),
                    if needs_direct { Method::Direct } else { Method::Auto },
                    if needs_double { Precision::Double } else { Precision::Auto },
                    fields,
                )?;
            }
            let (engine, errors) = self.measure(&designs[0], &reference, fields)?;
            let excess = (errors.largest() * designs[0].scatter(self.survey) / ACCEPTED)
                .max(errors.energy.max(errors.virial) / ACCEPTED_FOR_SUMS)
                / tolerance;
            let out_of_reach =
                designs[0].error > 1.05 * target.force && (!self.promised || errors.largest() <= tolerance);
            if excess <= 1.0 || out_of_reach {
                return self.accept(designs, (engine, errors), &reference);
            }
            drop(engine);
            // Where rounding rules, a tighter plan can be a worse one.
            if errors.largest() <= closest.0 {
                closest = (errors.largest(), designs.clone());
            }
            if attempts.next().is_none() {
                let measured = self.measure(&closest.1[0], &reference, fields)?;
                return self.accept(closest.1, measured, &reference);
            }
            // The direct sum is the last resort, as it has the least rounding. The reference may be what is off.
            if attempts.start == ATTEMPTS - 2 && designs.iter().any(Design::is_affordable_direct_sum) {
                (options.method, aim, needs_direct) = (Method::Direct, AIM, true);
            }
            // Each failure tightens more boldly. An error that is far off, or outlasts that, comes from rounding.
            aim /= (1.08 * excess * (AIM / aim).sqrt()).min(30.0);
            if aim < AIM / 12.0 && !needs_double && (designs[0].is_single() || reference.is_single) {
                needs_double = true;
                if options.precision == Precision::Auto {
                    (options.precision, aim) = (Precision::Double, AIM);
                }
            }
        }
    }

    /// The designs and what they aim at, which is less than `target` if their errors scatter more than it allows for.
    fn ranked(&self, options: &Options, target: Target) -> Result<(Vec<Design>, Target)> {
        let designs = Design::ranked(self.atoms, self.survey, options, target)?;
        let more_scatter = designs[0].scatter(self.survey) / self.survey.scatter();
        if more_scatter <= 1.1 {
            return Ok((designs, target));
        }
        let target = target.times(more_scatter.recip());
        Ok((Design::ranked(self.atoms, self.survey, options, target)?, target))
    }

    fn measure(&self, design: &Design, reference: &Reference, fields: &mut [Field]) -> Result<(Engine, Errors)> {
        let (engine, totals) = self.run(design, fields)?;
        Ok((engine, reference.errors_of(self.site.team(), self.survey, self.atoms.charges, fields, &totals)))
    }

    fn accept(
        &self,
        designs: Vec<Design>,
        (engine, errors): (Engine, Errors),
        reference: &Reference,
    ) -> Result<Outcome> {
        if self.promised && errors.largest() > self.options.tolerance {
            let reason = format!("the best plan that was found has a measured error of {:.1e}", errors.largest());
            return Err(Error::tolerance_not_met(self.options.tolerance, reason));
        }
        let (magnitudes, scales) = (reference.magnitudes, reference.scales(self.survey));
        Ok(Outcome { designs, engine, magnitudes, scales, measured: Some(errors) })
    }

    /// `part` of the tolerance, for forces of the given scale.
    fn target(&self, part: f64, force_scale: f64) -> Target {
        let (&Survey { atoms, mean_square, power, .. }, unit_force) = (self.survey, self.survey.unit_force());
        let allowed = part * self.options.tolerance / self.survey.scatter();
        let largest_force =
            f64::from(power * power) / (VIRIAL_PER_FORCE_ERROR[0] + VIRIAL_PER_FORCE_ERROR[1] / (atoms as f64).sqrt());
        let relative_force =
            (force_scale / (mean_square * unit_force)).min(self.force_ceiling).clamp(FORCE_FLOOR, largest_force);
        let force = |relative: f64| allowed * relative * unit_force;
        // A host has tabulated the split, so it has to serve whatever the forces become.
        let split_force = if self.options.long_range_only { force(FORCE_FLOOR) } else { f64::INFINITY };
        Target {
            force: force(relative_force),
            energy: ACCEPTED_FOR_SUMS * allowed * self.survey.unit_energy(),
            split_force,
            rounding: if self.promised { self.options.tolerance * relative_force * unit_force } else { f64::INFINITY },
            open_growth: self.open_growth,
            is_single_use: false,
        }
    }

    fn run(&self, design: &Design, fields: &mut [Field]) -> Result<(Engine, Totals)> {
        limits::check_design(design, self.survey.atoms, self.options, self.site.team())?;
        let mut engine = Engine::new(design, self.options, self.site)?;
        let totals = engine.evaluate(self.atoms, self.site, Wanted::ALL, fields)?;
        Ok((engine, totals))
    }

    /// Results from a design that is bound by none of the user's choices.
    fn reference(
        &self,
        target: Target,
        method: Method,
        precision: Precision,
        fields: &mut [Field],
    ) -> Result<Reference> {
        let Options { tolerance, kernel, surface, instructions, memory_limit, is_shared, .. } = *self.options;
        let options = Options {
            tolerance,
            kernel,
            surface,
            instructions,
            memory_limit,
            is_shared,
            method,
            precision,
            ..Options::new()
        };
        let (force, energy) = (
            target.force.max(FINEST * self.survey.unit_force()),
            target.energy.max(FINEST * self.survey.unit_energy()),
        );
        let target =
            Target { force, energy, split_force: f64::INFINITY, open_growth: 1.0, is_single_use: true, ..target };
        let design = Design::ranked(self.atoms, self.survey, &options, target)?.swap_remove(0);
        // This engine sets the solver's peak memory, so it is gone before its results are copied.
        let totals = self.run(&design, fields)?.1;
        let magnitudes = Magnitudes::of(self.site.team(), self.atoms.charges, fields, &totals);
        if design.is_single() && !magnitudes.is_finite() {
            return self.reference(target, method, Precision::Double, fields);
        }
        magnitudes.check_finite()?;
        Ok(Reference {
            fields: fields.to_vec(),
            totals,
            magnitudes,
            error: design.error,
            is_single: design.is_single(),
            is_direct: design.is_direct(),
        })
    }
}
