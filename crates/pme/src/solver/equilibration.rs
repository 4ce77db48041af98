//! Charge equilibration, as iterative refinement.
//!
//! A step of the whole system gives the gradient of the energy. Conjugate gradients on the free atoms alone correct the
//! charges. A second step gives the results, and shows whether another correction is needed.

use pme_core::{Atoms, Error, Result, Sums, Wanted};

use super::free_atoms::{FreeAtoms, Softness};
use super::state::State;
use crate::estimate::sources_of;
use crate::minimise::{ConjugateGradients, Extrapolation, Problem, rms};
use crate::monitor::Outlook;
use crate::ranks::Ranks;
use crate::undoable::Undoable;
use crate::{Equilibrium, FreeCharges, Summary};

/// Where the free charges are smaller than this part of the rms of all, the tolerance refers to that part.
const CHARGE_FLOOR: f64 = 0.1;
/// Random errors δq in all charges change the forces by δq times the first in q/d², plus the second in force over q.
const FORCE_PER_CHARGE: [f64; 2] = [5.0, 3.0];
/// The parts of the tolerance for the errors of the plan, and for those that the iterations leave, with a plain and a
/// smooth plan. They add in quadrature.
const PLAN_SHARE: f64 = 0.85;
const ITERATION_SHARES: [f64; 2] = [0.5, 0.02];
/// A correction aims at this part of what is accepted, since its sum is not that of the whole system.
const AIM: f64 = 0.7;
/// A plan is tightened by this factor more than it needs, and to no less than this tolerance.
const HEADROOM: f64 = 1.3;
const TIGHTEST_PLAN: f64 = 1e-12;
/// The rounding of a gradient, relative to the terms that it is the sum of.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
const MAX_PASSES: usize = 24;

/// What a solver keeps from one equilibration to the next.
#[derive(Default)]
pub(super) struct Equilibrator {
    memory: Undoable<Option<Box<Memory>>>,
    /// Whether the running call is an equilibration.
    is_running: bool,
}

/// What serves for as long as the same atoms are free.
struct Memory {
    free: FreeAtoms,
    solutions: Extrapolation,
    /// The outlook of the last step that computed forces.
    outlook: Undoable<Option<Outlook>>,
}

/// Charges that are within the tolerance, in the caller's units.
pub(super) struct Solution {
    /// The charges of the free atoms.
    own: Vec<f64>,
    on_site_energy: f64,
    iterations: usize,
    residual: f64,
    by_group: [Vec<f64>; 2],
}

/// The rms errors that the free charges and their potentials may have.
#[derive(Clone, Copy)]
struct Allowance {
    charge: f64,
    potential: f64,
}

impl Allowance {
    /// For the `own` charges. It never asks for less than the `rounding` of the gradient.
    fn new(
        state: &State,
        scales: Option<Scales>,
        (problem, own): (&Problem, &[f64]),
        rounding: f64,
        softness: Softness,
    ) -> Self {
        let share = state.options.tolerance * ITERATION_SHARES[usize::from(state.options.smooth)];
        // Very hard atoms have large terms ηq, which are no potentials.
        let on_site: Vec<f64> = own.iter().zip(&problem.hardness).map(|(charge, hardness)| charge * hardness).collect();
        let [charge, potential] = scales.map_or([0.0; 2], |Scales { unit, charge, outlook, .. }| {
            [unit * charge, rms(&on_site).max(unit * outlook.scales.potential)]
        });
        Self {
            charge: (share * charge).max(rounding * softness.charge_per_potential()),
            potential: (share * potential).max(rounding),
        }
    }

    /// For the error that a `solver` has left.
    fn excess(&self, solver: &ConjugateGradients, softness: Softness) -> f64 {
        let over = |error: f64, allowed: f64| if error == 0.0 { 0.0 } else { error / allowed };
        over(rms(&solver.preconditioned) / softness.least, self.charge).max(over(rms(&solver.residual), self.potential))
    }
}

impl Equilibrator {
    /// Overwrites `charges` with those of all atoms, and leaves the `state` with what is `wanted` of them.
    pub fn solve(
        &mut self,
        state: &mut State,
        (given, ranks): (&Atoms, Ranks),
        free: &FreeCharges,
        mut wanted: Wanted,
        charges: &mut Vec<f64>,
    ) -> Result<Solution> {
        given.check_values()?;
        let problem = &Problem::new(free, given, &state.options)?;
        self.is_running = true;
        if self.memory.as_ref().is_none_or(|memory| memory.free.indices != free.atoms) {
            let (free, (solutions, outlook)) =
                (FreeAtoms::new(free.atoms, (given, ranks.pairs_of_one()), &state.options), Default::default());
            self.memory.replace(Some(Box::new(Memory { free, solutions, outlook })));
        }
        let memory = self.memory.as_mut().expect("it was just set up");
        given.charges.clone_into(charges);
        let mut own = memory.first_guess(state, given, problem, charges);
        (wanted.forces, wanted.potentials, wanted.forgets_pairs) = (true, true, true);
        let found =
            memory.refine(state, (given, ranks), problem, [&mut own, charges], (wanted, free.max_iterations))?;

        let (constant, mut by_group) = (state.options.coulomb_constant(), problem.by_group(&own, &found.gradient));
        by_group[1].iter_mut().for_each(|potential| *potential *= constant);
        let (on_site_energy, residual) = (constant * problem.on_site_energy(&own), constant * found.residual);
        Ok(Solution { own, on_site_energy, iterations: found.iterations, residual, by_group })
    }

    /// Remembers a solution once nothing can fail any more. The `summary` is that of its last step.
    pub fn accept(&mut self, solution: Solution, mut summary: Summary) -> Equilibrium {
        let Solution { own, on_site_energy, iterations, residual, by_group: [group_charges, group_potentials] } =
            solution;
        summary.add(|terms| &mut terms.on_site, Sums::new(on_site_energy, Default::default()));
        self.memory.as_mut().expect("it has solved").solutions.record(own);
        Equilibrium { summary, iterations, residual, group_charges, group_potentials }
    }

    pub fn commit(&mut self) {
        self.memory.commit();
        if let Some(memory) = self.memory.as_mut().filter(|_| std::mem::take(&mut self.is_running)) {
            memory.free.commit();
            memory.outlook.commit();
        }
    }

    pub fn roll_back(&mut self) {
        let was_running = std::mem::take(&mut self.is_running);
        self.memory.roll_back();
        if let Some(memory) = self.memory.as_mut().filter(|_| was_running) {
            memory.free.roll_back();
            memory.outlook.roll_back();
        }
    }
}

impl Memory {
    fn first_guess(&self, state: &State, given: &Atoms, problem: &Problem, charges: &mut [f64]) -> Vec<f64> {
        let of_caller = || problem.atoms.iter().map(|&atom| given.charges[atom]).collect();
        let mut own: Vec<f64> = self.solutions.predict().unwrap_or_else(of_caller);
        problem.atoms.iter().for_each(|&atom| charges[atom] = 0.0);
        // If nothing drives the charges, they are zero, which no iteration would reach within a relative tolerance.
        if problem.is_neutral() && charges.iter().chain(given.dipoles.as_flattened()).all(|&source| source == 0.0) {
            let (mut drive, rounding) = gradient(state, given, problem, |_| 0.0, &vec![0.0; own.len()]);
            problem.project(&mut drive);
            if rms(&drive) <= rounding {
                own.fill(0.0);
            }
        }
        own
    }

    /// Corrects the `own` charges of the free atoms until a step of the whole system shows them within the tolerance.
    fn refine(
        &mut self,
        state: &mut State,
        (given, ranks): (&Atoms, Ranks),
        problem: &Problem,
        [own, charges]: [&mut [f64]; 2],
        (wanted, max_iterations): (Wanted, usize),
    ) -> Result<Found> {
        let (free, tolerance, mut potentials) = (&mut self.free, state.options.tolerance, Wanted::default());
        (potentials.potentials, potentials.forgets_pairs) = (true, true);
        let (mut iterations, mut last_excess) = (0, f64::INFINITY);
        if !own.is_empty() {
            free.prepare(given, problem)?;
        }
        let mut softness = free.softness;
        for pass in usize::from(own.is_empty())..MAX_PASSES {
            problem.impose(own);
            problem.atoms.iter().zip(&*own).for_each(|(&atom, &charge)| charges[atom] = charge);
            let mut atoms = *given;
            atoms.charges = charges;
            state.evaluate(&atoms, ranks, if pass == 0 { potentials } else { wanted })?;
            let (gradient, rounding) = gradient(state, given, problem, |atom| state.outputs.fields[atom][3], own);
            if own.is_empty() {
                return Ok(Found { gradient, iterations, residual: 0.0 });
            }
            if pass > 0 || self.outlook.is_none() {
                self.outlook.replace(state.trial.map(|trial| trial.outlook));
            }
            let scales =
                self.outlook.filter(|_| state.trial.is_some()).map(|outlook| Scales::new(&atoms, ranks, own, outlook));
            let scales = scales.transpose()?;
            let allowed = Allowance::new(state, scales, (problem, own), rounding, softness);

            let mut residual: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
            problem.project(&mut residual);
            let mut solver = free.start(problem, residual);
            let (excess, residual) = (allowed.excess(&solver, softness), rms(&solver.residual));
            let is_retuned = match scales.filter(|_| pass > 0) {
                Some(scales) => fit_plan(state, &atoms, ranks, &scales, softness)?,
                None => false,
            };
            if is_retuned {
                last_excess = f64::INFINITY;
            } else if pass > 0 && excess <= 1.0 {
                return Ok(Found { gradient, iterations, residual });
            } else if pass > 1 && excess > 0.5 * last_excess {
                // One of the two sums is too coarse to lead any further.
                free.tighten();
                free.prepare(given, problem)?;
                tighten_by(state, &atoms, ranks, 4.0)?;
                last_excess = f64::INFINITY;
                continue;
            } else {
                last_excess = excess;
            }

            let futile = 0.1 * free.accuracy() * residual;
            let is_done = |solver: &ConjugateGradients| {
                let softness = softness.with_least(solver.least_eigenvalue(softness.least));
                allowed.excess(solver, softness) <= AIM || rms(&solver.residual) <= futile
            };
            let is_sound = free.iterate(problem, &mut solver, max_iterations - iterations, is_done)?;
            iterations += solver.iterations();
            if !is_sound {
                free.prepare(given, problem)?;
                last_excess = f64::INFINITY;
            } else if iterations == max_iterations && !is_done(&solver) {
                let residual = state.options.coulomb_constant() * rms(&solver.residual);
                let reason = format!(
                    "the charges have not converged in {iterations} iterations, where the residual is {residual:.1e}"
                );
                return Err(Error::tolerance_not_met(tolerance, reason));
            } else {
                softness = softness.with_least(solver.least_eigenvalue(softness.least));
                own.iter_mut().zip(&solver.solution).for_each(|(charge, correction)| *charge += correction);
            }
        }
        let reason = "the charges do not converge, since the hardness is so small that the energy hardly has a minimum";
        Err(Error::tolerance_not_met(tolerance, reason))
    }
}

/// The last step of a refinement.
struct Found {
    gradient: Vec<f64>,
    iterations: usize,
    residual: f64,
}

/// φ + χ + ηq at the free atoms, and its rms rounding. `potential` is that of all charges at an atom.
fn gradient(
    state: &State,
    atoms: &Atoms,
    problem: &Problem,
    potential: impl Fn(usize) -> f64,
    own: &[f64],
) -> (Vec<f64>, f64) {
    let (field, constant, mut squares) = (state.options.external_field, state.options.coulomb_constant(), 0.0);
    let slope = |(index, &atom): (usize, &usize)| {
        let external = field.map_or(0.0, |field| field.potential_at(atoms.positions[atom]) / constant);
        let terms = [potential(atom), external, problem.electronegativity[index], problem.hardness[index] * own[index]];
        squares += terms.iter().map(|term| term * term).sum::<f64>();
        terms.iter().sum::<f64>()
    };
    let gradient = problem.atoms.iter().enumerate().map(slope).collect();
    (gradient, ROUNDING * (squares / own.len().max(1) as f64).sqrt())
}

/// What the tolerance multiplies at one step.
#[derive(Clone, Copy)]
struct Scales {
    outlook: Outlook,
    /// The rms of all charges, for which the `outlook` is given.
    unit: f64,
    /// The scale of the free charges themselves, and the lesser one that also keeps the forces, over the `unit`.
    promised: f64,
    charge: f64,
    /// The factor by which the error of the potentials at the free atoms may exceed that at all.
    locality: f64,
}

impl Scales {
    fn new(atoms: &Atoms, ranks: Ranks, own: &[f64], outlook: Outlook) -> Result<Self> {
        let (sources, count) = (sources_of(atoms, ranks.communicator(), Some(outlook.spacing))?, own.len() as f64);
        let (force, part) = (outlook.scales.force.min(outlook.scales.field), count / atoms.len() as f64);
        let force_per_charge =
            part.sqrt() * (FORCE_PER_CHARGE[0] / outlook.spacing.powi(2) + FORCE_PER_CHARGE[1] * force);
        let promised = (rms(own) / sources.rms).max(CHARGE_FLOOR);
        let locality = sources.concentration.min(1.0 / part).sqrt() * (1.0 + 3.0 / count.sqrt());
        Ok(Self { outlook, unit: sources.rms, promised, charge: promised.min(force / force_per_charge), locality })
    }
}

/// Tightens the plan if its errors, with those that they cause in the charges, exceed their share. Returns whether it has.
fn fit_plan(state: &mut State, atoms: &Atoms, ranks: Ranks, scales: &Scales, softness: Softness) -> Result<bool> {
    let (Outlook { errors, scales: sizes, .. }, tolerance) = (scales.outlook, state.options.tolerance);
    let (relative, gain) = (errors.over(&sizes), scales.locality * softness.charge_per_potential());
    let own = relative.force.max(relative.potential);
    let excess = own.hypot(gain * errors.potential / scales.charge) / (PLAN_SHARE * tolerance);
    if excess <= 1.0 {
        return Ok(false);
    } else if tighten_by(state, atoms, ranks, HEADROOM * excess)? {
        return Ok(true);
    }
    // The estimates have wide margins. Where no tighter plan can be had, the measured error decides.
    let measured = state.plan().measured_errors.map_or(errors.potential, |errors| errors.potentials * sizes.potential);
    let error = softness.charge_per_potential() * measured / scales.promised;
    if error > tolerance && !state.plan().frozen && state.options.promises_tolerance() {
        let reason = format!("the tightest plan leaves an error of about {error:.1e} in the equilibrated charges");
        return Err(Error::tolerance_not_met(tolerance, reason));
    }
    state.present.plan.is_outgrown |= error > tolerance;
    Ok(false)
}

/// Returns whether the solver is free to have a tighter plan, and has one now.
fn tighten_by(state: &mut State, atoms: &Atoms, ranks: Ranks, factor: f64) -> Result<bool> {
    let present = state.present.history.tolerance.unwrap_or(state.options.tolerance);
    let is_possible = atoms.charges.iter().any(|&charge| charge != 0.0)
        && !state.plan().frozen
        && state.options.promises_tolerance()
        && present > TIGHTEST_PLAN;
    if is_possible {
        state.tighten(atoms, ranks, (present / factor).max(TIGHTEST_PLAN))?;
    }
    Ok(is_possible)
}
