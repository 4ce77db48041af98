//! The term of the pairs within the cutoff and of the tail, and the choice of its precision.

use pme::domain::LocalAtoms;
use pme::ranks::Ranks;
use pme::term::Term;
use pme::{Options, Precision, Undoable};
use pme_core::{Error, Geometry, Outputs, Result, Sums, Wanted};
use pme_math::linalg::{self, Mat3, Vec3};

use crate::model::Model;
use crate::pair_sum::{self, Outcome, PairSum};

/// The force scale where forces cancel, in ε/σ.
const LEAST_FORCE_SCALE: f64 = 0.1;
/// The rms rounding error of a distance, in machine epsilons of a block's extent, and that of the law, in epsilons.
/// The errors that were measured in fluids, crystals and a protein are 0.05 to 0.4 of the resulting estimate.
const DISTANCE_ROUNDING: f64 = 0.25;
const LAW_ROUNDING: f64 = 16.0;
/// Where forces cancel, positions in double precision do not define them any better than this.
const FINEST: f64 = 1e-10;
/// The curvature 156 c₁₂/r¹⁴ of the repulsion, over the kernel's stiffness.
const CURVATURE_PER_STIFFNESS: f64 = 26.0;
/// A bound on the rms curvature where the attraction leads, in ε/σ²: that of twelve neighbours at 1.6 σ.
const ATTRACTION_CURVATURE: f64 = 10.0;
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
    /// The outputs of the local atoms, and on several ranks those of the host's.
    outputs: Outputs,
    hosted: Outputs,
    keeps_tolerance: bool,
}

impl PairTerm {
    pub fn new(model: Model, local: LocalAtoms, options: &Options) -> Self {
        let (tolerance, asked, is_smooth, _) = options.for_pairs();
        let allows_single = match asked {
            Precision::Auto => !is_smooth && tolerance > LAW_ROUNDING * f64::from(f32::EPSILON),
            asked => asked == Precision::Single,
        } && model.parameters.suits_single_precision;
        let pairs =
            pair_sum::build(&model, local, options, if allows_single { Precision::Single } else { Precision::Double });
        let (calm_steps, outputs, hosted) = Default::default();
        Self {
            model,
            options: options.clone(),
            is_adaptive: allows_single && asked == Precision::Auto,
            is_frozen: false,
            pairs: Undoable::new(pairs),
            calm_steps,
            outputs,
            hosted,
            keeps_tolerance: true,
        }
    }

    fn switch_to(&mut self, precision: Precision) {
        self.pairs.replace(pair_sum::build(&self.model, self.pairs.local().twin(), &self.options, precision));
    }

    /// Returns the sums of all ranks, with [`error_in_single_precision`].
    fn sum_pairs(&mut self, geometry: &Geometry, ranks: Ranks, wanted: Wanted) -> Result<(Sums, Option<f64>)> {
        let mut outcome = self.pairs.compute(&self.model, geometry, ranks, wanted, &mut self.outputs)?;
        self.pairs.local_mut().return_outputs(&self.outputs, wanted, ranks, geometry.positions.len(), &mut self.hosted);
        let per_unit = self.model.cutoff / self.model.parameters.depth;
        let square = |&[x, y, z, _]: &[f64; 4]| [x, y, z].map(|part| (per_unit * part).powi(2)).iter().sum::<f64>();
        let mut numbers = [self.results().fields.iter().map(square).sum(), outcome.stiffness, outcome.sums.energy];
        ranks.communicator().sum_parts(&mut [&mut numbers, outcome.sums.virial.as_flattened_mut()]);
        [_, outcome.stiffness, outcome.sums.energy] = numbers;
        Ok((outcome.sums, error_in_single_precision(&self.model, &outcome, numbers[0])))
    }

    /// The outputs in which each atom's are complete.
    fn results(&self) -> &Outputs {
        if self.pairs.local().is_shared() { &self.hosted } else { &self.outputs }
    }

    /// Names the closest pair of all ranks.
    fn coincidence(&self, ranks: Ranks) -> Error {
        let ((distance, [i, j]), ranks) = (self.pairs.closest_pair(ranks), ranks.communicator());
        let own = (ranks.greatest([-distance]) == [-distance]).then(|| Error::coincident(i, j));
        ranks.first_error(own).expect("some rank has the least distance")
    }
}

impl Term for PairTerm {
    fn compute(&mut self, geometry: &Geometry, ranks: Ranks, mut wanted: Wanted) -> Result<Sums> {
        wanted.energy |= wanted.virial;
        let (tolerance, may_change) = (self.options.for_pairs().0, self.is_adaptive && !self.is_frozen);
        if may_change && *self.calm_steps >= CALM_STEPS {
            self.switch_to(Precision::Single);
        }
        let (mut sums, mut error) = self.sum_pairs(geometry, ranks, wanted)?;
        if self.pairs.precision() == Precision::Single && (error.is_none() || may_change && error > Some(tolerance)) {
            self.switch_to(Precision::Double);
            (sums, error) = self.sum_pairs(geometry, ranks, wanted)?;
        }
        let (error, is_double) =
            (error.ok_or_else(|| self.coincidence(ranks))?, self.pairs.precision() == Precision::Double);
        if is_double && error * f64::EPSILON / f64::from(f32::EPSILON) > tolerance.max(FINEST) {
            let reason =
                "the atoms with Lennard-Jones terms fill too little of their cell or extent for double precision";
            return Err(Error::tolerance_not_met(tolerance, reason));
        }
        self.keeps_tolerance = is_double || error <= tolerance;
        self.calm_steps.replace(if is_double && error < CALM * tolerance {
            self.calm_steps.saturating_add(1)
        } else {
            0
        });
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
        COST_PER_ATOM * self.model.parameters.count as f64
    }

    fn keeps_tolerance(&self) -> bool {
        self.keeps_tolerance
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.calm_steps.commit();
        Undoable::commit(&mut self.pairs);
        PairSum::commit(&mut **self.pairs, geometry);
    }

    fn roll_back(&mut self, ranks: Ranks) {
        self.calm_steps.roll_back();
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

/// The estimated rms error of the forces over their scale, from the sum of their `squares`, unless it is not finite.
///
/// Rounding moves each distance a little, and the curvature of the law turns that into a force on both atoms.
fn error_in_single_precision(model: &Model, outcome: &Outcome, squares: f64) -> Option<f64> {
    let (count, diameter) = (model.parameters.count as f64, model.parameters.diameter);
    let scale = (squares / count).sqrt().max(LEAST_FORCE_SCALE / diameter);
    let repulsion = CURVATURE_PER_STIFFNESS * (2.0 * outcome.stiffness / count).sqrt();
    let curvature = repulsion.hypot(ATTRACTION_CURVATURE / (diameter * diameter));
    let error = f64::from(f32::EPSILON) * (DISTANCE_ROUNDING * outcome.extent * curvature / scale + LAW_ROUNDING);
    (squares + curvature + outcome.sums.energy).is_finite().then_some(error)
}
