//! One step of all the terms, and the choice of its precision.

use pme::addition::{Addition, Host, Settings};
use pme::ranks::{Label, Ranks};
use pme::{Kernel, Precision, Request, Solver, System};
use pme_core::communicator::Communicator;
use pme_core::{Cell, Error, Field, Result, Sums};
use pme_math::linalg::{self, Vec3};

use crate::description::{LennardJones, LongRange};
use crate::domain::{self, Domain};
use crate::model::Model;
use crate::pair_sum::{self, Outcome, PairSum, Step};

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
/// The attraction on the mesh is larger than the net force, and so gets only this part of the tolerance.
const MESH_SHARE: f64 = 0.3;
const LEAST_TOLERANCE: f64 = 1e-12;
/// Nanoseconds for each atom in a liquid, roughly.
const COST_PER_ATOM: f64 = 100.0;

pub(crate) struct Term {
    model: Model,
    settings: Settings,
    precision: Precision,
    /// Whether the precision follows the rounding error.
    is_adaptive: bool,
    calm_steps: u32,
    is_frozen: bool,
    pairs: Box<dyn PairSum>,
    /// Set if this is one of several ranks.
    domain: Option<Box<Domain>>,
    /// The lattice sum of the attraction, from the first step on.
    mesh: Option<Solver>,
    /// Of the atoms with terms: their coefficients on the mesh, positions, and forces.
    coefficients: Vec<f64>,
    positions: Vec<Vec3>,
    forces: Vec<Field>,
    mesh_forces: Vec<Vec3>,
    /// On the first atom of each exception.
    exception_forces: Vec<Vec3>,
    sums: Sums,
    keeps_tolerance: bool,
}

impl Term {
    pub fn new(terms: &LennardJones, host: Host) -> Result<Self> {
        let (model, settings) = (Model::new(terms, host)?, host.settings);
        let parameters = &model.parameters;
        let allows_single = match settings.precision {
            Precision::Auto => !settings.smooth && settings.tolerance > LAW_ROUNDING * f64::from(f32::EPSILON),
            asked => asked == Precision::Single,
        } && parameters.suits_single_precision;
        let precision = if allows_single { Precision::Single } else { Precision::Double };
        let on_mesh = if model.long_range == LongRange::Mesh { &parameters.values[..] } else { &[] };
        let unit = parameters.depth.sqrt() * model.cutoff.powi(3);
        Ok(Self {
            settings,
            precision,
            is_adaptive: allows_single && settings.precision == Precision::Auto,
            calm_steps: 0,
            is_frozen: false,
            pairs: pair_sum::build(&model, &settings, precision),
            domain: matches!(host.ranks, Ranks::Many(_)).then(Box::default),
            mesh: None,
            coefficients: on_mesh.iter().map(|values| unit * values[2]).collect(),
            positions: Vec::with_capacity(parameters.atoms.len()),
            forces: Vec::with_capacity(parameters.atoms.len()),
            mesh_forces: vec![[0.0; 3]; on_mesh.len()],
            exception_forces: Vec::new(),
            sums: Sums::default(),
            keeps_tolerance: true,
            model,
        })
    }

    /// Those of the host's atoms, which only many ranks need.
    pub fn labels(&self, host: Host) -> Vec<Label> {
        if self.domain.is_some() { domain::labels(&self.model.parameters, host.atoms) } else { Vec::new() }
    }

    /// Reads the positions of the atoms with terms that this rank computes.
    fn load(&mut self, hosted: &[Vec3], cell: &Cell, ranks: Ranks) -> Result<()> {
        let mut all = hosted;
        if let (Some(domain), Ranks::Many(exchange)) = (&mut self.domain, ranks) {
            if domain.receive(&mut self.model, hosted, cell, exchange)? {
                self.pairs.expect_other_atoms();
            }
            all = &domain.positions;
        }
        self.positions.clear();
        self.positions.extend(self.model.parameters.atoms.iter().map(|&atom| all[atom]));
        self.forces.resize(self.positions.len(), [0.0; 4]);
        Ok(())
    }

    /// Adds the pairs within the cutoff and the mesh. If it fails, only the present pair sum has to be rolled back.
    fn sum_atoms(&mut self, cell: &Cell, ranks: &dyn Communicator, needs_sums: bool) -> Result<(Sums, bool)> {
        let (model, tolerance) = (&self.model, self.settings.tolerance);
        let division = self.domain.as_ref().and_then(|domain| domain.division);
        let step = Step { model, positions: &self.positions, cell, needs_sums, ranks, division };
        let (mut precision, mut replacement) = (self.precision, None);
        let may_change = self.is_adaptive && !self.is_frozen;
        if may_change && self.calm_steps >= CALM_STEPS {
            (precision, replacement) =
                (Precision::Single, Some(pair_sum::build(model, &self.settings, Precision::Single)));
        }
        let mut sum =
            |pairs: &mut Box<dyn PairSum>| sum_pairs(&mut **pairs, step, &mut self.forces, self.domain.as_deref_mut());
        let (mut sums, mut error) = sum(replacement.as_mut().unwrap_or(&mut self.pairs))?;
        if precision == Precision::Single && (error.is_none() || may_change && error > Some(tolerance)) {
            precision = Precision::Double;
            (sums, error) = sum(replacement.insert(pair_sum::build(model, &self.settings, precision)))?;
        }
        let Some(error) = error else {
            return Err(self.coincidence(&**replacement.as_ref().unwrap_or(&self.pairs), ranks));
        };
        if precision == Precision::Double && error * f64::EPSILON / f64::from(f32::EPSILON) > tolerance.max(FINEST) {
            let reason =
                "the atoms with Lennard-Jones terms fill too little of their cell or extent for double precision";
            return Err(Error::tolerance_not_met(tolerance, reason));
        }
        let mut is_within = precision == Precision::Double || error <= tolerance;
        if model.long_range == LongRange::Mesh {
            let (on_mesh, is_mesh_within) = self.sum_mesh(cell, needs_sums)?;
            sums.add_scaled(1.0, &on_mesh);
            is_within &= is_mesh_within;
        }

        let is_calm = precision == Precision::Double && error < CALM * tolerance;
        (self.precision, self.calm_steps) = (precision, if is_calm { self.calm_steps.saturating_add(1) } else { 0 });
        if let Some(pairs) = replacement {
            self.pairs = pairs;
        }
        // Many ranks may change their routes, so after a failure they sort anew.
        if self.domain.is_none() {
            self.pairs.commit(&self.positions, cell);
        }
        Ok((sums, is_within))
    }

    /// Names the closest pair of all ranks.
    fn coincidence(&self, pairs: &dyn PairSum, ranks: &dyn Communicator) -> Error {
        let (distance, pair) = pairs.closest_pair(&self.model);
        let own = (ranks.greatest([-distance]) == [-distance]).then(|| {
            let atoms = pair.map(|atom| self.model.parameters.atoms.get(atom).copied().unwrap_or_default());
            let [i, j] = atoms.map(|atom| self.domain.as_ref().map_or(atom, |domain| domain.id(atom)));
            Error::coincident(i, j)
        });
        ranks.first_error(own).expect("some rank has the least distance")
    }

    fn sum_mesh(&mut self, cell: &Cell, needs_sums: bool) -> Result<(Sums, bool)> {
        let (positions, coefficients, mut planned) = (&self.positions, &self.coefficients, None);
        let solver = match &mut self.mesh {
            Some(solver) => solver,
            None => {
                let pairs: Vec<_> = self.model.pairs.iter().collect();
                let tolerance = (MESH_SHARE * self.settings.tolerance).max(LEAST_TOLERANCE);
                let options = self.settings.options(Kernel::Dispersion).tolerance(tolerance);
                planned.insert(Solver::new(&System::new(positions, coefficients, *cell).with_pairs(&pairs), &options)?)
            }
        };
        solver.freeze(self.is_frozen);
        let request = Request::new().forces(&mut self.mesh_forces);
        let summary = solver.compute(
            positions,
            coefficients,
            cell,
            if needs_sums { request.energy().virial() } else { request },
        )?;
        self.mesh = planned.or(self.mesh.take());
        for (force, on_mesh) in self.forces.iter_mut().zip(&self.mesh_forces) {
            (0..3).for_each(|k| force[k] += on_mesh[k]);
        }
        Ok((Sums::new(summary.energy.unwrap_or(0.0), summary.virial.unwrap_or_default()), summary.keeps_tolerance))
    }
}

/// Overwrites `forces`, and returns the sums of all ranks with [`error_in_single_precision`].
fn sum_pairs(
    pairs: &mut dyn PairSum,
    step: Step,
    forces: &mut [Field],
    domain: Option<&mut Domain>,
) -> Result<(Sums, Option<f64>)> {
    let (mut outcome, model) = (pairs.compute(step, forces)?, step.model);
    let whole = domain.map_or(&*forces, |domain| {
        domain.return_forces(model, forces, step.ranks);
        &domain.hosted_forces
    });
    let per_unit = model.cutoff / model.parameters.depth;
    let squares = whole.iter().map(|&[x, y, z, _]| [x, y, z].map(|part| (per_unit * part).powi(2)).iter().sum::<f64>());
    let mut numbers = [squares.sum(), outcome.stiffness, outcome.sums.energy];
    step.ranks.sum_parts(&mut [&mut numbers, outcome.sums.virial.as_flattened_mut()]);
    [_, outcome.stiffness, outcome.sums.energy] = numbers;
    Ok((outcome.sums, error_in_single_precision(model, &outcome, numbers[0])))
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

impl Addition for Term {
    fn compute(&mut self, positions: &[Vec3], cell: &Cell, ranks: Ranks, needs_sums: bool) -> Result<()> {
        let (mut sums, mut is_within) = (self.model.tail(cell)?, true);
        sums.add_scaled(1.0, &self.model.sum_exceptions(positions, cell, &mut self.exception_forces)?);
        if self.model.parameters.count > 0 {
            let outcome =
                self.load(positions, cell, ranks).and_then(|()| self.sum_atoms(cell, ranks.communicator(), needs_sums));
            let of_atoms;
            (of_atoms, is_within) = outcome.inspect_err(|_| self.pairs.roll_back(&self.model))?;
            sums.add_scaled(1.0, &of_atoms);
        }
        (self.sums, self.keeps_tolerance) = (sums, is_within);
        Ok(())
    }

    fn sums(&self) -> Sums {
        self.sums
    }

    fn add_forces(&self, forces: &mut [Vec3]) {
        let mut add = |(atom, &[x, y, z, _]): (usize, &Field)| forces[atom] = linalg::add(forces[atom], [x, y, z]);
        match &self.domain {
            Some(domain) => domain.hosted_forces.iter().enumerate().for_each(&mut add),
            None => self.model.parameters.atoms.iter().copied().zip(&self.forces).for_each(&mut add),
        }
        for (exception, &force) in self.model.exceptions.iter().zip(&self.exception_forces) {
            let [i, j] = exception.atoms;
            (forces[i], forces[j]) = (linalg::add(forces[i], force), linalg::sub(forces[j], force));
        }
    }

    fn keeps_tolerance(&self) -> bool {
        self.keeps_tolerance
    }

    fn cost(&self) -> f64 {
        COST_PER_ATOM * (self.model.parameters.count + self.coefficients.len()) as f64
    }

    fn freeze(&mut self, frozen: bool) {
        self.is_frozen = frozen;
    }

    fn discard_neighbours(&mut self) {
        self.pairs.discard_neighbours();
        self.mesh.iter_mut().for_each(Solver::discard_neighbours);
    }
}
