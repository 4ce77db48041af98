//! Systems that are computed only once, alone or many at a time.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pme_core::communicator::SingleRank;
use pme_core::{Error, Feature, Outputs, PairTable, Result};
use pme_threads::Threads;
use pme_threads::parallel::{self, *};

use super::delivery::{Found, add_external};
use super::history::History;
use super::local::{PLANNING_COST, Solver};
use super::planner::{Planner, describe};
use super::variation::Decomposed;
use crate::engine::Sources;
use crate::estimate::{ForceBound, Magnitudes, check_room_for, sources_of};
use crate::ranks::Ranks;
use crate::tune::{Assumptions, Tuned, Tuner};
use crate::{Derivative, Direction, Options, Results, System};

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
    in_batch(systems, options, |index| compute_here(&systems[index], options))
}

/// The [derivative](Solver::derivative) of each of the `systems` along its own direction.
pub fn derivative_batch(systems: &[System], directions: &[Direction], options: &Options) -> Result<Vec<Derivative>> {
    Error::check_length("directions", systems.len(), directions.len())?;
    in_batch(systems, options, |index| differentiate_here(&systems[index], &directions[index], options))
}

fn in_batch<R: Clone + Send>(
    systems: &[System],
    options: &Options,
    work: impl Fn(usize) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    options.check()?;
    let (mut outcomes, first_failure) = (vec![None; systems.len()], AtomicUsize::new(usize::MAX));
    let compute = |index: usize| {
        let outcome = (index < first_failure.load(Relaxed)).then(|| work(index))?;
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

/// Has `tune` make a plan for this one use of the `sources`.
fn plan_once<R>(
    sources: &Sources,
    pairs: &PairTable,
    options: &Options,
    tune: impl FnOnce(&Tuner) -> Result<R>,
) -> Result<R> {
    let options = &ForceBound::convert(options, sources, Ranks::One(pairs))?;
    let planner = Planner::new(sources, Ranks::One(pairs), options, false)?;
    planner.overlaps.check_potentials(&sources.atoms)?;
    tune(&planner.tuner(options, Assumptions { is_single_use: true, ..History::default().assumptions(options) }))
}

/// Runs on the threads that are at hand. The sum by which the plan is measured gives the results.
fn compute_here(system: &System, options: &Options) -> Result<Results> {
    let (atoms, mut outputs) = (system.atoms()?, Outputs::default());
    let pairs = PairTable::new(atoms.len(), system.pairs)?;
    check_room_for(atoms.len() as f64, 0.0, &SingleRank)?;
    let sources = sources_of(&atoms, &SingleRank, None)?;
    if sources.rms == 0.0 || options.long_range_only {
        let options = Options { threads: None, ..options.clone() };
        return Solver::new(system, &options)?.compute_all(atoms.positions, atoms.charges, &atoms.cell);
    }
    let (plan, evaluation) = plan_once(&sources, &pairs, options, |tuner| {
        let tuned = tuner.tune(&mut outputs)?;
        Ok((describe(tuner, &tuned)?, tuned.evaluation))
    })?;
    let magnitudes = Magnitudes::of(&sources, &outputs, &evaluation.totals, options.kernel.power(), &SingleRank);
    let found = Found::new(&sources, &evaluation, &magnitudes, options);
    Results::of(atoms.len(), system.dipoles.is_some(), |mut request| {
        let mut summary = found.deliver(&atoms, &outputs, options.coulomb_constant(), &mut request);
        if let Some(field) = options.external_field {
            add_external(field, &atoms, (true, &SingleRank), &mut request, &mut summary);
        }
        Ok((summary, plan))
    })
}

/// The errors of a direct sum that needs no measurement are so far below the tolerance that it need not be smooth.
fn differentiate_here(system: &System, direction: &Direction, options: &Options) -> Result<Derivative> {
    let (mut atoms, mut outputs) = (system.atoms()?, Outputs::default());
    options.check_for(Feature::Derivative, &atoms).and_then(|()| atoms.check_values())?;
    let (pairs, parts) =
        (PairTable::new(atoms.len(), system.pairs)?, Decomposed::new(&atoms, direction, options.surface)?);
    atoms.variation = Some(parts.variation());
    let (sources, options) =
        (Sources::new(&atoms, &SingleRank)?, &Options { threads: None, is_flat: true, ..options.clone() });
    if sources.rms > 0.0
        && options.external_field.is_none()
        && let Some(Tuned { evaluation, .. }) =
            plan_once(&sources, &pairs, options, |tuner| tuner.sum_strictly(&mut outputs))?
    {
        return parts.assemble(atoms.charges, &outputs, &evaluation.totals, options);
    }
    Solver::new(system, &options.clone().smooth(true))?.derivative(
        atoms.positions,
        atoms.charges,
        &atoms.cell,
        direction,
    )
}
