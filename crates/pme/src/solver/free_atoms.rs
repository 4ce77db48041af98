//! The free atoms as a system of their own, on which conjugate gradients iterate.
//!
//! Its sum only has to correct a residual that the whole system gave, so it can be much looser than the tolerance.

use std::f64::consts::PI;

use pme_core::{AtomStore, Atoms, Cell, Error, Geometry, PairTable, Result, ScaledPair};
use pme_math::linalg::{self, Vec3};
use pme_math::quantile;

use super::any_charges::{AnyCharges, scrambled};
use crate::engine::Sources;
use crate::minimise::{ConjugateGradients, Outcome, Preconditioner, Problem, Quadratic, rms};
use crate::ranks::Ranks;
use crate::undoable::Undoable;
use crate::{Options, Units};

/// The tolerance of the sum, over the user's, and the range that it keeps to.
const LOOSENESS: f64 = 30.0;
const TOLERANCES: [f64; 2] = [1e-11, 1e-3];
/// A sum that has misled the iterations is tightened by this factor.
const TIGHTENING: f64 = 100.0;
/// The sum is planned anew once a distance in the cell has changed by this factor.
const MAX_STRETCH: f64 = 1.05;
/// The preconditioner is built anew once the atoms have moved by this rms, in their inverse hardness, which is about a
/// quarter of their spacing, or once a hardness has changed by this part.
const MAX_MOVE: f64 = 0.6;
const MAX_SOFTENING: f64 = 0.05;
/// The risk that a mode of negative curvature goes unseen. A random vector has |z|/√n of its length along any mode, with
/// z normal, and a solution to less than that shows the mode.
const UNSEEN_MODE: f64 = 1e-3;
const PROBE_ITERATIONS: usize = 1000;

pub(super) struct FreeAtoms {
    pub indices: Vec<usize>,
    atoms: AtomStore,
    pairs: PairTable,
    cell: Cell,
    /// In reduced units, with the tolerance of the sum.
    options: Options,
    /// With the cell that it was planned for.
    sum: Undoable<Option<(AnyCharges, Cell)>>,
    inverse: Undoable<Option<Inverse>>,
    pub softness: Softness,
    /// The tolerance and the softness at the last commit.
    committed: (f64, Softness),
}

/// How much the charges magnify an error.
#[derive(Clone, Copy)]
pub(super) struct Softness {
    /// The least eigenvalue of the preconditioned Hessian.
    pub least: f64,
    /// `least` × δq/δφ for the softer modes, where δq and δφ are the rms errors of the charges and of the potentials.
    response: f64,
}

impl Softness {
    /// Once iterations have shown this `least` eigenvalue.
    pub fn with_least(self, least: f64) -> Self {
        Self { least, ..self }
    }

    pub fn charge_per_potential(&self) -> f64 {
        self.response / self.least
    }
}

/// A preconditioner, and what it was built for.
struct Inverse {
    blocks: Preconditioner,
    /// The inverse curvature along a uniform charge, if the total is free.
    of_total: f64,
    positions: Vec<Vec3>,
    hardness: Vec<f64>,
    constraints: Vec<usize>,
    has_free_total: bool,
    max_move: f64,
}

impl FreeAtoms {
    pub fn new(indices: &[usize], (atoms, pairs): (&Atoms, &PairTable), options: &Options) -> Self {
        let mut numbers = vec![None; atoms.len()];
        indices.iter().zip(0..).for_each(|(&atom, number)| numbers[atom] = Some(number));
        let renumbered = pairs
            .iter()
            .filter_map(|pair| Some(ScaledPair::new(numbers[pair.atoms[0]]?, numbers[pair.atoms[1]]?, pair.scale)));
        let tolerance = (LOOSENESS * options.tolerance).clamp(TOLERANCES[0], TOLERANCES[1]);
        let softness = Softness { least: 1.0, response: 0.0 };
        Self {
            indices: indices.to_vec(),
            atoms: AtomStore::default(),
            pairs: PairTable::new(indices.len(), &renumbered.collect::<Vec<_>>())
                .expect("they were valid among all atoms"),
            cell: atoms.cell,
            options: options.unbound().units(Units::Reduced).permittivity(1.0).tolerance(tolerance),
            sum: Undoable::default(),
            inverse: Undoable::default(),
            softness,
            committed: (tolerance, softness),
        }
    }

    pub fn commit(&mut self) {
        self.sum.commit();
        self.inverse.commit();
        self.sum.iter_mut().for_each(|(sum, _)| sum.commit(&Geometry::new(&self.atoms.positions, self.cell)));
        self.committed = (self.options.tolerance, self.softness);
    }

    pub fn roll_back(&mut self) {
        self.sum.roll_back();
        self.inverse.roll_back();
        self.sum.iter_mut().for_each(|(sum, _)| sum.roll_back(Ranks::One(&self.pairs)));
        (self.options.tolerance, self.softness) = self.committed;
    }

    /// The relative error of its sum, roughly.
    pub fn accuracy(&self) -> f64 {
        self.options.tolerance
    }

    /// Returns whether a tighter sum is possible. The next `prepare` plans it.
    pub fn tighten(&mut self) -> bool {
        let tolerance = (self.options.tolerance / TIGHTENING).max(TOLERANCES[0]);
        self.sum.replace(None);
        self.inverse.replace(None);
        std::mem::replace(&mut self.options.tolerance, tolerance) > tolerance
    }

    /// Follows the `atoms`. It fails if it finds that the energy has no minimum.
    pub fn prepare(&mut self, atoms: &Atoms, problem: &Problem) -> Result<()> {
        self.atoms.positions.clear();
        self.atoms.positions.extend(self.indices.iter().map(|&atom| atoms.positions[atom]));
        self.atoms.select_sources(&atoms.with_charges(atoms.charges), &self.indices);
        self.cell = atoms.cell;
        loop {
            self.follow_geometry()?;
            if self.inverse.as_ref().is_some_and(|inverse| inverse.suits(&self.atoms.positions, &self.cell, problem)) {
                return Ok(());
            }
            if self.build_inverse(problem)? {
                return Ok(());
            }
        }
    }

    fn follow_geometry(&mut self) -> Result<()> {
        let (atoms, ranks, cell) = (self.atoms.in_cell(self.cell), Ranks::One(&self.pairs), &self.cell);
        let suits = |planned: &Cell| {
            let [least, most] = cell.stretch_from(planned);
            planned.periodic() == cell.periodic() && most.max(1.0 / least) <= MAX_STRETCH
        };
        if self.sum.as_ref().is_some_and(|(_, planned)| !suits(planned)) {
            self.sum.replace(None);
            self.inverse.replace(None);
        }
        if self.sum.as_mut().is_none_or(|(sum, _)| sum.set_geometry(&atoms.geometry(), ranks).is_err()) {
            self.sum.replace(None);
            let charges: Vec<f64> = (0..self.indices.len()).map(|atom| scrambled(atom).signum()).collect();
            let sources = Sources::new(&atoms.with_charges(&charges), ranks.communicator())?;
            let sum = AnyCharges::without_margin(&sources, ranks, &self.options).map_err(|error| match error {
                Error::Coincident { first, second, .. } => Error::coincident(self.indices[first], self.indices[second]),
                other => other,
            })?;
            self.sum.replace(Some((sum, *cell)));
        }
        Ok(())
    }

    /// Also looks for modes of negative curvature, which the potentials of a symmetric system may never excite. Returns
    /// false if that takes a tighter sum.
    fn build_inverse(&mut self, problem: &Problem) -> Result<bool> {
        let own = |atom: usize| match self.atoms.columns.widths.get(atom) {
            Some(&width) if self.options.self_term && width > 0.0 => 1.0 / (width * PI.sqrt()),
            _ => 0.0,
        };
        let mut diagonal: Vec<f64> = problem.hardness.iter().enumerate().map(|(atom, eta)| eta + own(atom)).collect();
        if let Some(atom) = diagonal.iter().position(|&hardness| hardness < 1e-60) {
            return Err(Error::invalid("hardness", format!("that of atom {} is not positive", self.indices[atom])));
        }
        self.inverse.replace(None);
        let blocks = Preconditioner::new(&self.atoms.in_cell(self.cell), &self.pairs, &diagonal);
        diagonal.iter_mut().for_each(|hardness| *hardness = hardness.recip());
        let (count, has_free_total) = (diagonal.len(), problem.has_free_total());
        let mut of_total = 0.0;
        if has_free_total {
            let (mut uniform, mut potentials) = (vec![1.0; count], vec![0.0; count]);
            problem.project(&mut uniform);
            self.with(problem).hessian_times(&uniform, &mut potentials)?;
            of_total = potentials.iter().sum::<f64>().recip();
            if !(of_total > 0.0 && of_total.is_finite()) {
                let reason =
                    "it is too small for a free net charge, with which the energy falls without bound; fix the total";
                return Err(Error::invalid("hardness", reason));
            }
        }
        let (positions, hardness, constraints) =
            (self.atoms.positions.clone(), problem.hardness.clone(), problem.constraints.clone());
        let max_move = MAX_MOVE * rms(&diagonal);
        self.inverse.replace(Some(Inverse {
            blocks,
            of_total,
            positions,
            hardness,
            constraints,
            has_free_total,
            max_move,
        }));

        // Two steps of inverse iteration weigh the softer modes.
        let mut probe: Vec<f64> = (0..count).map(scrambled).collect();
        problem.project(&mut probe);
        let (mut least, mut response) = (1.0, 0.0);
        for reduction in [quantile::lower_magnitude(UNSEEN_MODE) / (count as f64).sqrt(), 0.05] {
            let (size, mut solver) = (rms(&probe), self.start(problem, probe));
            let is_done = |solver: &ConjugateGradients| rms(&solver.residual) <= reduction * size;
            if !self.iterate(problem, &mut solver, PROBE_ITERATIONS, is_done)? {
                return Ok(false);
            }
            (least, response) = (solver.least_eigenvalue(least), rms(&solver.solution) / size.max(f64::MIN_POSITIVE));
            probe = solver.solution;
        }
        self.softness = Softness { least, response: least * response };
        Ok(true)
    }

    pub fn start(&mut self, problem: &Problem, residual: Vec<f64>) -> ConjugateGradients {
        ConjugateGradients::new(&mut self.with(problem), residual)
    }

    /// Runs the `solver` until it `is_done` or has reached the `limit`. Returns false if its sum had to be tightened.
    pub fn iterate(
        &mut self,
        problem: &Problem,
        solver: &mut ConjugateGradients,
        limit: usize,
        is_done: impl Fn(&ConjugateGradients) -> bool,
    ) -> Result<bool> {
        let Outcome::NoMinimum(curvature) = solver.run(&mut self.with(problem), limit, is_done)? else {
            return Ok(true);
        };
        let softest = problem.hardness.iter().copied().fold(f64::MAX, f64::min);
        // A curvature within the error of the sum proves nothing.
        if -curvature < 10.0 * self.accuracy() * softest.abs() && self.tighten() {
            return Ok(false);
        }
        let size = |&atom: &usize| solver.direction[atom].abs();
        let most = (0..self.indices.len()).max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or_default();
        let reason = format!(
            "it is too small, so the energy has no minimum: it falls without bound as charge moves, most at atom {}. \
             Give a larger hardness, or wider Gaussian charges",
            self.indices[most]
        );
        Err(Error::invalid("hardness", reason))
    }

    fn with<'a>(&'a mut self, problem: &'a Problem<'a>) -> Constrained<'a> {
        Constrained { atoms: self, problem }
    }
}

impl Inverse {
    fn suits(&self, positions: &[Vec3], cell: &Cell, problem: &Problem) -> bool {
        let moves = positions.iter().zip(&self.positions).map(|(&now, &then)| cell.centred(linalg::sub(now, then)));
        let mut hardness = self.hardness.iter().zip(&problem.hardness);
        (&self.constraints, self.has_free_total) == (&problem.constraints, problem.has_free_total())
            && hardness.all(|(then, now)| (now - then).abs() <= MAX_SOFTENING * then.abs())
            && moves.map(|step| linalg::dot(step, step)).sum::<f64>() <= self.max_move.powi(2) * positions.len() as f64
    }
}

struct Constrained<'a> {
    atoms: &'a mut FreeAtoms,
    problem: &'a Problem<'a>,
}

impl Quadratic for Constrained<'_> {
    fn hessian_times(&mut self, charges: &[f64], potentials: &mut [f64]) -> Result<()> {
        let FreeAtoms { atoms, pairs, cell, sum, .. } = self.atoms;
        let atoms = atoms.in_cell(*cell).with_charges(charges);
        let found = sum.as_mut().expect("it was prepared").0.potentials(&atoms, Ranks::One(pairs))?;
        for (((out, potential), charge), hardness) in
            potentials.iter_mut().zip(found).zip(charges).zip(&self.problem.hardness)
        {
            *out = potential + hardness * charge;
        }
        self.problem.project(potentials);
        Ok(())
    }

    fn precondition(&mut self, potentials: &[f64], charges: &mut [f64]) {
        let inverse = self.atoms.inverse.as_mut().expect("it was prepared");
        inverse.blocks.apply(potentials, charges);
        // The blocks are neutral only to single precision, and a free total may be very soft.
        let net = charges.iter().sum::<f64>() / charges.len() as f64;
        let uniform = inverse.of_total * potentials.iter().sum::<f64>() - net;
        charges.iter_mut().for_each(|charge| *charge += uniform);
        self.problem.project(charges);
    }
}
