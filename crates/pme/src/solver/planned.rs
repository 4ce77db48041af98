//! One plan, with its engine and its monitor.

use pme_core::{Atoms, Error, Field, Kernel, Occupancy, Result, Split, Totals};

use super::history::History;
use crate::engine::{Engine, Evaluation, Sources};
use crate::estimate::{ExpectedPower, Magnitudes, Overlaps, Packing, PackingScratch, Statistics, check_aspect};
use crate::monitor::{Baseline, Evidence, Observation, Outlook, Reason};
use crate::quantity::Asked;
use crate::ranks::Ranks;
use crate::scheme::Scheme;
use crate::tune::{Tuned, Tuner};
use crate::{Errors, Method, Options, Parameters, Plan, Scales, ShortRangeFunction};

/// The packing is measured again when the occupancy or the concentration has changed by this part, plus this over the root of the atoms,
/// which is its noise.
const OCCUPANCY_CHANGE: [f64; 2] = [0.08, 2.0];
/// With a cutoff of this many spacings, the sort's bins are too coarse to show the spacing. The packing is then measured
/// at each step, of which it takes less than a fifth.
const LONG_CUTOFF: f64 = 6.0;
/// The short-range function is fitted this much more closely than the pair kernel would be, at no cost for a step.
const HOST_FIT: f64 = 0.1;

/// A plan that computes: there are charges.
pub(super) struct Planned {
    pub engine: Box<dyn Engine>,
    pub overlaps: Overlaps,
    pub baseline: Baseline,
    /// The width of every pair, if the plan has no pair sum and so serves no other.
    pub only_width: Option<f64>,
    pub mesh_spacing: Option<f64>,
    /// The kernel's.
    power: i32,
    expected: ExpectedPower,
    /// The last packing that was measured, and the occupancy at that time.
    packing: (Packing, Option<Occupancy>),
    /// Set if the packing is measured at each step.
    scratch: Option<PackingScratch>,
}

/// A step that has been computed, but has not yet changed what the solver knows.
pub(super) struct Trial {
    pub totals: Totals,
    pub magnitudes: Magnitudes,
    pub verdict: Option<Reason>,
    /// Only an equilibration gets it.
    pub outlook: Option<Outlook>,
    packing: Option<(Packing, Option<Occupancy>)>,
}

impl Planned {
    /// `fields` is scratch space. For a host that has no short-range function yet, `history` gains one.
    pub fn new(
        sources: &Sources,
        ranks: Ranks,
        options: &Options,
        history: &mut History,
        fields: &mut [Field],
    ) -> Result<(Self, Plan)> {
        let sources = &sources.unvaried();
        let tightened = &history.tighten(options);
        let (statistics, overlaps) = statistics_of(sources, ranks, tightened, history.is_volatile)?;
        let (tolerance, assumptions, options) =
            (options.tolerance, history.assumptions(options), &history.bind(tightened));
        let tuner =
            Tuner { sources, ranks: overlaps.excluded_from(ranks), statistics: &statistics, options, assumptions };
        let tuned = tuner.tune(fields)?;
        let plan = Plan { revision: history.revision, tolerance, ..describe(&tuner, &tuned)? };
        let Tuned { schemes, mut engine, evaluation, order, magnitudes, likely_errors, .. } = tuned;
        let (scheme, packing) = (&schemes[0], statistics.packing);
        if let Some(mesh) = scheme.mesh().filter(|_| options.long_range_only) {
            let function =
                || ShortRangeFunction::new(&mesh.split, options.coulomb_constant(), HOST_FIT * mesh.accuracy.pairs);
            engine.leave_pairs_to_host(history.short_range.get_or_insert_with(function), options.host_scales_pairs);
        }
        engine.commit(&sources.atoms.geometry());

        let seen = Observation {
            cell: &packing.cell,
            atoms: packing.atoms,
            packing: &packing,
            imbalance: statistics.imbalance,
            polarity: statistics.polarity,
            order,
            magnitudes,
        };
        let evidence = Evidence { margin: assumptions.margin, measured: likely_errors };
        let has_long_cutoff = scheme.is_direct() || scheme.cutoff() > LONG_CUTOFF * packing.spacing;
        let mut planned = Self {
            engine,
            overlaps,
            baseline: Baseline::new(scheme, &statistics, &seen, &evidence, options),
            mesh_spacing: scheme.mesh().map(|mesh| mesh.layout.mean_spacing()),
            only_width: (scheme.cutoff() == 0.0).then(|| sources.atoms.widest_pair()),
            power: statistics.power,
            expected: ExpectedPower::new(scheme, &statistics),
            packing: (packing, evaluation.occupancy),
            // The plain sum in open space is exact for any packing.
            scratch: (has_long_cutoff && scheme.cutoff().is_finite()).then(PackingScratch::default),
        };
        // This sizes the buffers, so that no step has to.
        planned.measure_packing(sources, ranks, &Evaluation { has_wanderers: false, ..evaluation })?;
        Ok((planned, plan))
    }

    /// Overwrites `fields`. Either [`Self::commit`] or the engine's `roll_back` has to follow.
    pub fn try_step(&mut self, sources: &Sources, ranks: Ranks, asked: &Asked, fields: &mut [Field]) -> Result<Trial> {
        let (atoms, engine_ranks) = (&sources.atoms, self.overlaps.excluded_from(ranks));
        self.engine.set_geometry(&atoms.geometry(), engine_ranks)?;
        let evaluation = self.engine.apply(sources, engine_ranks, asked.wanted(), fields)?;

        let magnitudes = Magnitudes::of(
            sources,
            (fields, self.engine.extras()),
            &evaluation.totals,
            self.power,
            ranks.communicator(),
        );
        let packing = self.measure_packing(sources, ranks, &evaluation)?;
        let seen = Observation {
            cell: &atoms.cell,
            packing: &packing.as_ref().unwrap_or(&self.packing).0,
            atoms: sources.count,
            imbalance: sources.imbalance(),
            polarity: sources.polarity(),
            order: self.expected.order_in(&*self.engine),
            magnitudes,
        };
        Ok(Trial {
            totals: evaluation.totals,
            magnitudes,
            verdict: self.baseline.check(&seen, &asked.watched()),
            outlook: asked.is_equilibrating.then(|| self.baseline.outlook(&seen)),
            packing,
        })
    }

    pub fn commit(&mut self, sources: &Sources, trial: &Trial) {
        self.engine.commit(&sources.atoms.geometry());
        self.packing = trial.packing.unwrap_or(self.packing);
    }

    /// Prepares for other atoms or scaled pairs. The monitor decides at their first step whether the plan suits them.
    pub fn forget_atoms(&mut self) {
        self.engine.discard_neighbours();
        self.overlaps = Overlaps::default();
    }

    pub fn roll_back(&mut self, sources: &Sources, ranks: Ranks) {
        self.engine.roll_back(sources.atoms.widths, self.overlaps.excluded_from(ranks));
    }

    /// The present packing, unless the last one still stands.
    fn measure_packing(
        &mut self,
        sources: &Sources,
        ranks: Ranks,
        evaluation: &Evaluation,
    ) -> Result<Option<(Packing, Option<Occupancy>)>> {
        let limit = 1.0 + OCCUPANCY_CHANGE[0] + OCCUPANCY_CHANGE[1] / (sources.count as f64).sqrt();
        let differs = |now: f64, before: f64| now > limit * before || before > limit * now;
        let has_changed = evaluation.has_wanderers
            || evaluation
                .occupancy
                .zip(self.packing.1)
                .is_some_and(|(now, before)| differs(now.atoms, before.atoms) || differs(now.charges, before.charges));
        if !has_changed && !differs(sources.concentration, self.packing.0.concentration) && self.scratch.is_none() {
            return Ok(None);
        }
        let packing = ranks.by_domain(&sources.atoms, |atoms, _, _| {
            let scratch = &mut PackingScratch::default();
            Ok(Packing::new(atoms, sources, ranks.communicator(), self.scratch.as_mut().unwrap_or(scratch)))
        })?;
        Ok(Some((packing, evaluation.occupancy)))
    }
}

/// The plan that a `tuner` has found, unless its results overflow.
pub(super) fn describe(tuner: &Tuner, tuned: &Tuned) -> Result<Plan> {
    let (Tuner { sources, statistics, options, .. }, scheme) = (tuner, &tuned.schemes[0]);
    tuned.magnitudes.check_finite()?;
    let scales = tuned.magnitudes.scales(statistics.packing.atoms, statistics.packing.spacing, statistics.power);
    let [linear, quadratic] = [1, 2].map(|power| options.coulomb_constant() * sources.rms.powi(power));
    Ok(Plan {
        parameters: scheme.parameters(),
        expected_error: scheme.error / scales.force,
        measured_errors: tuned.errors,
        spacing: statistics.packing.spacing,
        scales: Scales {
            force: quadratic * scales.force,
            potential: linear * scales.potential,
            energy: quadratic * scales.energy,
            virial: quadratic * scales.virial,
        },
        candidates: tuned.schemes.iter().map(Scheme::candidate).collect(),
        ..plan_without_charges(options, &History::default())
    })
}

/// Fails for a system that no plan can serve, even without charges.
pub(super) fn check_system(sources: &Sources, ranks: Ranks, options: &Options) -> Result<()> {
    let atoms = &sources.atoms;
    // Many ranks have checked their positions before they agreed to start.
    if let Ranks::One(_) = ranks {
        atoms.geometry().check_values()?;
    }
    check_features(atoms, options)
}

/// Fails for a combination that has no sum.
pub(super) fn check_features(atoms: &Atoms, options: &Options) -> Result<()> {
    options.kernel.check(atoms, options.surface)?;
    if options.long_range_only && (atoms.cell.dimensions() == 1 || !atoms.widths.is_empty()) {
        return Err(Error::unsupported("the long-range part alone of a wire, or of Gaussian charges"));
    } else if options.long_range_only && atoms.needs_higher_derivatives() {
        return Err(Error::unsupported("the long-range part alone of dipoles, field gradients or a derivative"));
    }
    Ok(())
}

/// The sources of `atoms`. Dipoles are weighed by a `spacing` that a plan knows, or else by the present one.
pub(super) fn sources_of<'a>(atoms: &Atoms<'a>, ranks: Ranks, spacing: Option<f64>) -> Result<Sources<'a>> {
    let charges = Sources::new(atoms, ranks.communicator())?;
    if spacing.is_none() && !atoms.dipoles.is_empty() {
        atoms.geometry().check_values()?;
    }
    let measured = || Packing::new(atoms, &charges, ranks.communicator(), &mut PackingScratch::default()).spacing;
    Ok(charges.weighing_dipoles(|| spacing.unwrap_or_else(measured)))
}

pub(super) fn statistics_of(
    sources: &Sources,
    ranks: Ranks,
    options: &Options,
    for_any_charges: bool,
) -> Result<(Statistics, Overlaps)> {
    check_system(sources, ranks, options)?;
    check_aspect(&sources.atoms.cell)?;
    Error::check_limit("the inverse of the rms charge", sources.rms.recip(), 1e40)?;
    Statistics::new(sources, options, for_any_charges, ranks)
}

/// The plan of a system without charges, which needs no sum.
pub(super) fn plan_without_charges(options: &Options, history: &History) -> Plan {
    let of_host = |function: &ShortRangeFunction| {
        let split = function.split();
        Parameters { cutoff: split.cutoff(), alpha: split.alpha(), bandwidth: split.bandwidth(), ..Parameters::NONE }
    };
    Plan {
        parameters: history.short_range.as_ref().map_or(Parameters::NONE, of_host),
        instructions: options.instructions,
        tolerance: options.tolerance,
        expected_error: 0.0,
        measured_errors: options.measure.then(Errors::default),
        spacing: 0.0,
        scales: Scales::default(),
        candidates: Vec::new(),
        revision: history.revision,
        smooth: options.smooth,
        frozen: false,
        is_outgrown: false,
    }
}

/// The function of a host whose system has no charges to plan for.
pub(super) fn short_range_for_any_system(options: &Options, cutoff: f64) -> Result<ShortRangeFunction> {
    /// The error of either split is about e to the minus its exponent. These many more serve any density.
    const SPARE_EXPONENT: f64 = 8.0;
    let exponent = SPARE_EXPONENT - options.tolerance.ln();
    let split = if options.methods().next() == Some(Method::Prolate) && options.kernel == Kernel::Coulomb {
        Split::prolate(options.bandwidth.unwrap_or(exponent), cutoff)?
    } else {
        Split::gaussian_for(options.kernel, options.alpha.unwrap_or(exponent.sqrt() / cutoff), cutoff)?
    };
    Ok(ShortRangeFunction::new(&split, options.coulomb_constant(), (-exponent).exp()))
}
