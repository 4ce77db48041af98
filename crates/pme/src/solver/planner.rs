//! Makes a plan. Every function of the crate that sums anything gets its engine here.

use pme_core::{Atoms, Error, Features, Kernel, Result, Split};

use super::history::History;
use crate::engine::Sources;
use crate::estimate::{Overlaps, Statistics, check_aspect};
use crate::ranks::Ranks;
use crate::scheme::Scheme;
use crate::tune::{Assumptions, Tuned, Tuner};
use crate::{Errors, Method, Options, Parameters, Plan, Scales, ShortRangeFunction};

/// A system that has been looked at.
pub(super) struct Planner<'a> {
    sources: &'a Sources<'a>,
    ranks: Ranks<'a>,
    pub statistics: Statistics,
    pub overlaps: Overlaps,
}

impl<'a> Planner<'a> {
    /// A plan `for_any_charges` does not count on the pattern of the `sources`.
    pub fn new(sources: &'a Sources<'a>, ranks: Ranks<'a>, options: &Options, for_any_charges: bool) -> Result<Self> {
        check_system(&sources.atoms, ranks, options)?;
        check_aspect(&sources.atoms.cell)?;
        Error::check_limit("the inverse of the rms charge", sources.rms.recip(), 1e40)?;
        let (statistics, overlaps) = Statistics::new(sources, options, for_any_charges, ranks)?;
        Ok(Self { sources, ranks, statistics, overlaps })
    }

    pub fn tuner(&'a self, options: &'a Options, assumptions: Assumptions) -> Tuner<'a> {
        let (ranks, statistics) = (self.overlaps.excluded_from(self.ranks), &self.statistics);
        Tuner { sources: self.sources, ranks, statistics, options, assumptions }
    }
}

/// The plan that a `tuner` has found, unless its results overflow.
pub(super) fn describe(tuner: &Tuner, tuned: &Tuned) -> Result<Plan> {
    let (Tuner { sources, statistics, options, .. }, scheme) = (tuner, &tuned.schemes[0]);
    tuned.magnitudes.check_finite()?;
    let scales = tuner.scales(&tuned.magnitudes);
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
pub(super) fn check_system(atoms: &Atoms, ranks: Ranks, options: &Options) -> Result<()> {
    // Many ranks have checked their positions before they agreed to start.
    if let Ranks::One(_) = ranks {
        atoms.geometry().check_values()?;
    }
    (options.features() | Features::of_atoms(atoms)).check()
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
