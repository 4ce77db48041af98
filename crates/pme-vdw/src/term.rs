//! One step of all the terms, and the choice of its precision.

use pme::addition::{Addition, Host, Settings};
use pme::{Kernel, Precision, Request, Solver, System};
use pme_core::linalg::{self, Vec3};
use pme_core::{Cell, Error, Field, Result, Sums};

use crate::description::{LennardJones, LongRange};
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
        } && parameters.suits_single_precision();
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
            mesh: None,
            coefficients: on_mesh.iter().map(|values| unit * values[2]).collect(),
            positions: vec![[0.0; 3]; parameters.atoms.len()],
            forces: vec![[0.0; 4]; parameters.atoms.len()],
            mesh_forces: vec![[0.0; 3]; on_mesh.len()],
            exception_forces: Vec::new(),
            sums: Sums::default(),
            keeps_tolerance: true,
            model,
        })
    }

    /// Adds the pairs within the cutoff and the mesh. If it fails, only the present pair sum has to be rolled back.
    fn sum_atoms(&mut self, cell: &Cell, needs_sums: bool) -> Result<(Sums, bool)> {
        let (model, tolerance) = (&self.model, self.settings.tolerance);
        let step = Step { model, positions: &self.positions, cell, needs_sums };
        let (mut precision, mut replacement) = (self.precision, None);
        let may_change = self.is_adaptive && !self.is_frozen;
        if may_change && self.calm_steps >= CALM_STEPS {
            (precision, replacement) =
                (Precision::Single, Some(pair_sum::build(model, &self.settings, Precision::Single)));
        }
        let mut outcome = replacement.as_mut().unwrap_or(&mut self.pairs).compute(step, &mut self.forces)?;
        let mut error = error_in_single_precision(model, &outcome, &self.forces);
        if precision == Precision::Single && (error.is_none() || may_change && error > Some(tolerance)) {
            precision = Precision::Double;
            outcome = replacement
                .insert(pair_sum::build(model, &self.settings, precision))
                .compute(step, &mut self.forces)?;
            error = error_in_single_precision(model, &outcome, &self.forces);
        }
        let Some(error) = error else {
            let [i, j] = replacement.as_ref().unwrap_or(&self.pairs).closest_pair(model);
            return Err(Error::coincident(model.parameters.atoms[i], model.parameters.atoms[j]));
        };
        if precision == Precision::Double && error * f64::EPSILON / f64::from(f32::EPSILON) > tolerance.max(FINEST) {
            let reason =
                "the atoms with Lennard-Jones terms fill too little of their cell or extent for double precision";
            return Err(Error::tolerance_not_met(tolerance, reason));
        }
        let mut is_within = precision == Precision::Double || error <= tolerance;
        if model.long_range == LongRange::Mesh {
            let (sums, is_mesh_within) = self.sum_mesh(cell, needs_sums)?;
            outcome.sums.add_scaled(1.0, &sums);
            is_within &= is_mesh_within;
        }

        let is_calm = precision == Precision::Double && error < CALM * tolerance;
        (self.precision, self.calm_steps) = (precision, if is_calm { self.calm_steps.saturating_add(1) } else { 0 });
        if let Some(pairs) = replacement {
            self.pairs = pairs;
        }
        self.pairs.commit(Step { model: &self.model, positions: &self.positions, cell, needs_sums });
        Ok((outcome.sums, is_within))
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

/// The estimated rms error of the forces over their scale, unless the results are not finite.
///
/// Rounding moves each distance a little, and the curvature of the law turns that into a force on both atoms.
fn error_in_single_precision(model: &Model, outcome: &Outcome, forces: &[Field]) -> Option<f64> {
    let (count, diameter) = (forces.len() as f64, model.parameters.diameter);
    let per_unit = model.cutoff / model.parameters.depth;
    let squares: f64 =
        forces.iter().map(|&[x, y, z, _]| [x, y, z].map(|part| (per_unit * part).powi(2)).iter().sum::<f64>()).sum();
    let scale = (squares / count).sqrt().max(LEAST_FORCE_SCALE / diameter);
    let repulsion = CURVATURE_PER_STIFFNESS * (2.0 * outcome.stiffness / count).sqrt();
    let curvature = repulsion.hypot(ATTRACTION_CURVATURE / (diameter * diameter));
    let error = f64::from(f32::EPSILON) * (DISTANCE_ROUNDING * outcome.extent * curvature / scale + LAW_ROUNDING);
    (squares + curvature + outcome.sums.energy).is_finite().then_some(error)
}

impl Addition for Term {
    fn compute(&mut self, positions: &[Vec3], cell: &Cell, needs_sums: bool) -> Result<()> {
        let (mut sums, mut is_within) = (self.model.tail(cell)?, true);
        sums.add_scaled(1.0, &self.model.sum_exceptions(positions, cell, &mut self.exception_forces)?);
        if !self.positions.is_empty() {
            self.positions.iter_mut().zip(&self.model.parameters.atoms).for_each(|(own, &atom)| *own = positions[atom]);
            let of_atoms;
            (of_atoms, is_within) =
                self.sum_atoms(cell, needs_sums).inspect_err(|_| self.pairs.roll_back(&self.model))?;
            sums.add_scaled(1.0, &of_atoms);
        }
        (self.sums, self.keeps_tolerance) = (sums, is_within);
        Ok(())
    }

    fn sums(&self) -> Sums {
        self.sums
    }

    fn add_forces(&self, forces: &mut [Vec3]) {
        for (&atom, &[x, y, z, _]) in self.model.parameters.atoms.iter().zip(&self.forces) {
            forces[atom] = linalg::add(forces[atom], [x, y, z]);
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
        COST_PER_ATOM * (self.positions.len() + self.coefficients.len()) as f64
    }

    fn freeze(&mut self, frozen: bool) {
        self.is_frozen = frozen;
    }

    fn discard_neighbours(&mut self) {
        self.pairs.discard_neighbours();
        self.mesh.iter_mut().for_each(Solver::discard_neighbours);
    }
}
