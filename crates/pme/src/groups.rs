//! Energies between groups of atoms.

use pme_core::{Atoms, Error, Feature, PairTable, Result};
use pme_threads::Threads;

use crate::engine::Sources;
use crate::pairwise::square_matrix;
use crate::ranks::{AtomExchange, Ranks};
use crate::solver::{AnyCharges, agree_on_system};
use crate::{Options, System};

/// The energies between `count` groups, as so many rows of so many values. `groups` has that of each atom, from 0.
///
/// Entries (a, b) and (b, a) both hold the terms of the energy that are bilinear in the charges of the two groups, and
/// (a, a) those that are quadratic in the charges of one. So the entries with a ≤ b sum to the energy. Each group costs
/// about a step, and the matrix must fit the memory limit.
pub fn group_energies(system: &System, groups: &[usize], count: usize, options: &Options) -> Result<Vec<f64>> {
    let atoms = system.atoms()?;
    options.check_for(Feature::GroupEnergies, &atoms)?;
    let pairs = PairTable::new(atoms.len(), system.pairs)?;
    let work = 1e3 * atoms.len() as f64;
    Threads::new(options.threads)?.run(work, || sum(&atoms, groups, count, Ranks::One(&pairs), options))
}

/// [`group_energies`] on all ranks together. Unless MPI `allows_threads`, each runs on one.
pub fn group_energies_on_ranks(
    system: &System,
    (groups, count): (&[usize], usize),
    options: &Options,
    allows_threads: bool,
    exchange: &dyn AtomExchange,
) -> Result<Vec<f64>> {
    let (atoms, options, threads) = agree_on_system(system, options, allows_threads, exchange)?;
    options.check_for(Feature::GroupEnergies, &atoms)?;
    if !exchange.communicator().is_same(&count) {
        return Err(Error::invalid("groups", "their number differs between the ranks"));
    }
    threads.run_here(|| sum(&atoms, groups, count, Ranks::Many(exchange), &options))
}

fn sum(atoms: &Atoms, groups: &[usize], count: usize, ranks: Ranks, options: &Options) -> Result<Vec<f64>> {
    let communicator = ranks.communicator();
    let mut energies = communicator.agree(check(atoms, groups, count).and_then(|()| square_matrix(count, options)))?;
    let sources = Sources::new(atoms, communicator)?;
    if sources.rms == 0.0 {
        return Ok(energies);
    }
    let (mut engine, mut charges) = (AnyCharges::new(&sources, ranks, options)?, vec![0.0; atoms.len()]);
    for (source, row) in energies.chunks_exact_mut(count).enumerate() {
        for ((own, &charge), &group) in charges.iter_mut().zip(atoms.charges).zip(groups) {
            *own = if group == source { charge } else { 0.0 };
        }
        let of_group = atoms.with_charges(&charges);
        for ((potential, charge), &group) in engine.potentials(&of_group, ranks)?.zip(atoms.charges).zip(groups) {
            row[group] += 0.5 * charge * potential;
        }
        communicator.sum(row);
    }
    for (a, b) in (0..count).flat_map(|a| (0..a).map(move |b| (a, b))) {
        energies[a * count + b] += energies[b * count + a];
        energies[b * count + a] = energies[a * count + b];
    }
    Ok(energies)
}

fn check(atoms: &Atoms, groups: &[usize], count: usize) -> Result<()> {
    Error::check_length("groups", atoms.len(), groups.len())?;
    atoms.check_values()?;
    if let Some(atom) = groups.iter().position(|&group| group >= count) {
        let reason = format!("that of atom {atom} is {}, but there are {count} groups, counted from 0", groups[atom]);
        Err(Error::invalid("group", reason))
    } else {
        Ok(())
    }
}
