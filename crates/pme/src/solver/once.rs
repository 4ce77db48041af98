//! Systems that are computed only once, alone or many at a time.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pme_core::{Error, PairTable, Result};
use pme_threads::Threads;
use pme_threads::parallel::{self, *};

use super::history::History;
use super::local::{PLANNING_COST, Solver};
use super::planned::{describe, statistics_of};
use crate::engine::Sources;
use crate::estimate::check_room_for;
use crate::ranks::Ranks;
use crate::tune::{Assumptions, Tuner};
use crate::{Options, Results, System};

/// Nanoseconds that even the smallest system takes.
const LEAST_COST: f64 = 2e4;
/// From this size on, a system has enough blocks to keep several threads busy by itself.
const MANY_ATOMS: usize = 10_000;

/// Computes the energy, forces, potentials and virial of one system.
///
/// It plans for this configuration alone, so it takes less time than a new [`Solver`] and its first step, and may
/// choose other parameters.
pub fn compute(system: &System, options: &Options) -> Result<Results> {
    options.check()?;
    let cost = PLANNING_COST * system.positions.len() as f64;
    Threads::new(options.threads)?.run(cost, || compute_here(system, options))
}

/// Does what [`compute`] does for each of the `systems`, with the threads divided among them.
///
/// They may differ in size, cell and periodicity. Each result has the bits that [`compute`] gives. If any system fails,
/// the error is an [`Error::InSystem`] for the first that does.
///
/// ```
/// use pme::{Cell, Options, System};
///
/// let (positions, charges) = ([[0.0; 3], [0.5; 3]], [1.0, -1.0]);
/// let systems = [Cell::cubic(1.0)?, Cell::open()].map(|cell| System::new(&positions, &charges, cell));
/// let results = pme::compute_batch(&systems, &Options::new())?;
/// assert!(results[0].energy < results[1].energy);
/// # Ok::<(), pme::Error>(())
/// ```
pub fn compute_batch(systems: &[System], options: &Options) -> Result<Vec<Results>> {
    options.check()?;
    let (mut outcomes, first_failure) = (vec![None; systems.len()], AtomicUsize::new(usize::MAX));
    let compute = |index: usize| {
        let outcome = (index < first_failure.load(Relaxed)).then(|| compute_here(&systems[index], options))?;
        Some(outcome.map_err(|cause| {
            first_failure.fetch_min(index, Relaxed);
            Error::in_system(index, cause)
        }))
    };
    let cost = systems.iter().map(|system| LEAST_COST + PLANNING_COST * system.positions.len() as f64).sum();
    Threads::new(options.threads)?.run(cost, || {
        let is_large = |index: usize| systems[index].positions.len() >= MANY_ATOMS;
        parallel::for_each(outcomes.par_iter_mut().enumerate(), |(index, outcome)| {
            *outcome = (!is_large(index)).then(|| parallel::serially(|| compute(index))).flatten();
        });
        (0..systems.len()).filter(|&index| is_large(index)).for_each(|index| outcomes[index] = compute(index));
    });
    outcomes.into_iter().flatten().collect()
}

/// Runs on the threads that are at hand. The sum by which the plan is measured gives the results.
fn compute_here(system: &System, options: &Options) -> Result<Results> {
    let atoms = system.atoms()?;
    let pairs = PairTable::new(atoms.len(), system.pairs)?;
    let ranks = Ranks::One(&pairs);
    check_room_for(atoms.len() as f64, 0.0, ranks.communicator())?;
    let sources = Sources::new(&atoms, ranks.communicator())?;
    if sources.rms == 0.0 || options.long_range_only {
        let options = Options { threads: None, ..options.clone() };
        return Solver::new(system, &options)?.compute_all(atoms.positions, atoms.charges, &atoms.cell);
    }
    let (statistics, overlaps) = statistics_of(&sources, ranks, options, false)?;
    overlaps.check_potentials(atoms.charges)?;
    let assumptions = Assumptions { is_single_use: true, ..History::default().assumptions(options) };
    let (ranks, mut fields) = (overlaps.excluded_from(ranks), vec![[0.0; 4]; atoms.len()]);
    let tuner = Tuner { sources: &sources, ranks, statistics: &statistics, options, assumptions };
    let tuned = tuner.tune(&mut fields)?;
    let (plan, totals) = (describe(&tuner, &tuned)?, tuned.evaluation.totals);
    drop(tuned);
    Results::of(atoms.len(), |mut request| {
        Ok((request.deliver(options.coulomb_constant(), atoms.charges, &fields, None, &totals, &plan), plan))
    })
}
