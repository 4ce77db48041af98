//! The term of the pairs within the cutoff and of the tail, and how it keeps the tolerance.

use pme::domain::LocalAtoms;
use pme::ranks::Ranks;
use pme::term::Term;
use pme::{Options, Precision, Undoable};
use pme_core::{Error, Geometry, Outputs, Result, Sums, Tolerance, Wanted};
use pme_math::linalg::{self, Mat3, Vec3};

use super::accuracy::{Estimate, LAW_ROUNDING};
use super::findings::Tally;
use super::model::Model;
use super::pair_sum::{self, Outcome, PairSum};

/// Where forces cancel, positions in double precision do not define them any better than this.
const FINEST: f64 = 1e-10;
/// The part of the tolerance that the rough pieces of a fit get, once they have proved to matter.
const ROUGH_SHARE: f64 = 0.25;
/// The part of an absolute force error that a term may take. Errors add in squares, and the charges take at most 0.94.
const ABSOLUTE_SHARE: f64 = 0.3;
/// Double precision is given up after so many steps in which single would have been within this part of the tolerance.
const CALM_STEPS: u32 = 20;
const CALM: f64 = 0.5;
/// Nanoseconds for each atom in a liquid, roughly.
const COST_PER_ATOM: f64 = 100.0;

pub(crate) struct PairTerm {
    model: Model,
    options: Options,
    /// Whether the precision follows the rounding error.
    is_adaptive: bool,
    is_frozen: bool,
    pairs: Undoable<Box<dyn PairSum>>,
    calm_steps: Undoable<u32>,
    /// See [`Limits::fit_error`](super::Limits::fit_error).
    fit_limit: Undoable<f64>,
    /// The outputs of the local atoms, and on several ranks those of the host's.
    outputs: Outputs,
    hosted: Outputs,
    keeps_tolerance: bool,
}

impl PairTerm {
    pub fn new(model: Model, local: LocalAtoms, options: &Options) -> Result<Self> {
        let (tolerance, asked, is_smooth, _) = options.for_pairs();
        // Only a step shows what an absolute force error amounts to.
        let loosest = if options.absolute_force_error().is_some() { Tolerance::nearest(1.0).get() } else { tolerance };
        let allows_single = match asked {
            Precision::Auto => !is_smooth && loosest > LAW_ROUNDING + model.error_in_single_precision,
            asked => asked == Precision::Single && model.error_in_single_precision.is_finite(),
        };
        let precision = if allows_single { Precision::Single } else { Precision::Double };
        let (calm_steps, outputs, hosted) = Default::default();
        Ok(Self {
            pairs: Undoable::new(pair_sum::build(&model, local, options, precision)?),
            model,
            options: options.clone(),
            is_adaptive: allows_single && asked == Precision::Auto,
            is_frozen: false,
            calm_steps,
            // The rough pieces of a fit do not join smoothly.
            fit_limit: Undoable::new(if is_smooth { 0.0 } else { f64::INFINITY }),
            outputs,
            hosted,
            keeps_tolerance: true,
        })
    }

    fn switch_to(&mut self, precision: Precision) -> Result<()> {
        self.pairs.replace(pair_sum::build(&self.model, self.pairs.local().twin(), &self.options, precision)?);
        if self.is_adaptive {
            self.fit_limit.replace(f64::INFINITY);
        }
        Ok(())
    }

    /// The relative error that a step with this `estimate` may have.
    fn tolerance(&self, estimate: &Estimate) -> f64 {
        let force = estimate.force * self.model.energy_unit / self.model.cutoff;
        let of_error = |error: f64| Tolerance::nearest((ABSOLUTE_SHARE * error / force).max(FINEST)).get();
        self.options.absolute_force_error().map_or(self.options.for_pairs().0, of_error)
    }

    /// Returns the outcome of all ranks.
    fn sum_pairs(&mut self, geometry: &Geometry, ranks: Ranks, wanted: Wanted, fit_limit: f64) -> Result<Outcome> {
        let mut outcome = self.pairs.compute(&self.model, geometry, ranks, wanted, fit_limit, &mut self.outputs)?;
        self.pairs.local_mut().return_outputs(&self.outputs, wanted, ranks, geometry.positions.len(), &mut self.hosted);
        let per_unit = self.model.cutoff / self.model.energy_unit;
        let square = |&[x, y, z, _]: &[f64; 4]| [x, y, z].map(|part| (per_unit * part).powi(2)).iter().sum::<f64>();
        let mut numbers = [self.results().fields.iter().map(square).sum(), outcome.listed, outcome.sums.energy];
        let mut tally = outcome.tally.numbers();
        ranks.communicator().sum_parts(&mut [&mut numbers, &mut tally, outcome.sums.virial.as_flattened_mut()]);
        [outcome.squared_forces, outcome.listed, outcome.sums.energy] = numbers;
        Ok(Outcome { tally: Tally::of(tally), ..outcome })
    }

    /// Repeats the sum with ever dearer remedies until it keeps the tolerance, or none is left: the law itself in the rough
    /// pieces of a fit, then double precision, and then the law itself for every pair.
    fn sum_accurately(&mut self, geometry: &Geometry, ranks: Ranks, wanted: Wanted) -> Result<(Sums, Estimate)> {
        let mut is_exact = false;
        loop {
            let fit_limit = if is_exact { f64::NEG_INFINITY } else { *self.fit_limit };
            let outcome = self.sum_pairs(geometry, ranks, wanted, fit_limit)?;
            let is_single = self.pairs.precision() == Precision::Single;
            let estimate = match Estimate::new(&self.model, &outcome) {
                Some(estimate) => estimate,
                None if is_single => {
                    self.switch_to(Precision::Double)?;
                    continue;
                }
                None => return Err(self.cause_of_failure(outcome.failure, ranks)),
            };
            let (tolerance, rounding) =
                (self.tolerance(&estimate), if is_single { estimate.single_rounding } else { 0.0 });
            let safe_limit = ROUGH_SHARE * tolerance * estimate.force_per_fit;
            self.keeps_tolerance = rounding + estimate.fit <= tolerance;
            if self.keeps_tolerance || self.is_frozen {
                return Ok((outcome.sums, estimate));
            } else if rounding < tolerance && safe_limit < 0.5 * fit_limit {
                self.fit_limit.replace(safe_limit);
            } else if is_single && self.is_adaptive {
                self.switch_to(Precision::Double)?;
            } else if is_single || std::mem::replace(&mut is_exact, true) {
                return Ok((outcome.sums, estimate));
            }
        }
    }

    /// The outputs in which each atom's are complete.
    fn results(&self) -> &Outputs {
        if self.pairs.local().is_shared() { &self.hosted } else { &self.outputs }
    }

    /// The `failure` of any rank, or else the closest pair of all.
    fn cause_of_failure(&self, failure: Option<Error>, ranks: Ranks) -> Error {
        if let Some(error) = ranks.communicator().first_error(failure) {
            return error;
        }
        let ((distance, [i, j]), ranks) = (self.pairs.closest_pair(ranks), ranks.communicator());
        let own = (ranks.greatest([-distance]) == [-distance]).then(|| Error::coincident(i, j));
        ranks.first_error(own).expect("some rank has the least distance")
    }
}

impl Term for PairTerm {
    fn compute(&mut self, geometry: &Geometry, ranks: Ranks, mut wanted: Wanted) -> Result<Sums> {
        wanted.energy |= wanted.virial;
        if self.is_adaptive && !self.is_frozen && *self.calm_steps >= CALM_STEPS {
            self.switch_to(Precision::Single)?;
        }
        let (mut sums, estimate @ Estimate { single_rounding, .. }) = self.sum_accurately(geometry, ranks, wanted)?;
        let (tolerance, is_double) = (self.tolerance(&estimate), self.pairs.precision() == Precision::Double);
        if is_double && single_rounding * f64::EPSILON / f64::from(f32::EPSILON) > tolerance.max(FINEST) {
            let reason = "the atoms with pair laws or Lennard-Jones terms fill too little of their cell or extent for \
                double precision";
            return Err(Error::tolerance_not_met(tolerance, reason));
        }
        let is_calm = is_double && single_rounding + self.model.error_in_single_precision < CALM * tolerance;
        self.calm_steps.replace(if is_calm { self.calm_steps.saturating_add(1) } else { 0 });
        self.model.tail.iter().for_each(|tail| sums.add_scaled(1.0, &tail.sums(&geometry.cell)));
        Ok(sums)
    }

    fn add_results(&self, forces: &mut [Vec3], virials: &mut [Mat3]) {
        let (results, local) = (self.results(), self.pairs.local());
        let atoms =
            (0..results.fields.len()).map(|index| (index, if local.is_shared() { index } else { local.id(index) }));
        for (index, atom) in atoms {
            forces.get_mut(atom).into_iter().for_each(|force| *force = linalg::add(*force, results.field(index)));
            virials
                .get_mut(atom)
                .into_iter()
                .for_each(|virial| linalg::add_scaled(virial, 1.0, &results.virials.tensor(index)));
        }
    }

    fn cost(&self) -> f64 {
        COST_PER_ATOM * self.model.count as f64
    }

    fn keeps_tolerance(&self) -> bool {
        self.keeps_tolerance
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.calm_steps.commit();
        self.fit_limit.commit();
        Undoable::commit(&mut self.pairs);
        PairSum::commit(&mut **self.pairs, geometry);
    }

    fn roll_back(&mut self, ranks: Ranks) {
        self.calm_steps.roll_back();
        self.fit_limit.roll_back();
        Undoable::roll_back(&mut self.pairs);
        PairSum::roll_back(&mut **self.pairs, ranks);
    }

    fn freeze(&mut self, frozen: bool) {
        self.is_frozen = frozen;
    }

    fn discard_neighbours(&mut self) {
        self.pairs.discard_neighbours();
    }
}
