//! A solver whose atoms and bonds come and go.

use pme::{Method, Options, Request, ScaledPair, Solver, System};
use pme_vdw::{LennardJones, Mixing};
use pme_workspace::crystals::crystal;
use pme_workspace::sample::{Sample, cubic};

use crate::{METHODS, assert_close, assert_within, exact, options};

fn without_molecules(water: &Sample, count: usize) -> Sample {
    let (mut fewer, atoms) = (water.clone(), water.charges.len() - 3 * count);
    fewer.positions.truncate(atoms);
    fewer.charges.truncate(atoms);
    fewer.pairs.retain(|pair| pair.atoms.iter().all(|&atom| atom < atoms));
    fewer
}

#[track_caller]
fn assert_replaces(solver: &mut Solver, sample: &Sample) {
    solver.replace_system(&sample.system()).unwrap();
    let found = solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
    assert_within(&found, &exact(sample, &Options::new()), found.plan.tolerance);
}

#[test]
fn molecules_and_bonds_come_and_go_under_one_plan() {
    let water = Sample::water(6, 1);
    let mut bonded = without_molecules(&water, 4);
    bonded.pairs.extend([ScaledPair::excluded(0, 4), ScaledPair::new(9, 300, 0.5)]);
    for method in METHODS {
        let mut solver = Solver::new(&without_molecules(&water, 4).system(), &options(method, 1e-5)).unwrap();
        [3, 0, 8].into_iter().for_each(|count| assert_replaces(&mut solver, &without_molecules(&water, count)));
        assert_replaces(&mut solver, &bonded);
        assert_eq!(solver.plan().revision, 0, "{method}");
    }
}

#[test]
fn any_system_may_replace_any_other() {
    let (water, mut clouds, mut overlapping) = (Sample::water(5, 2), Sample::water(5, 3), Sample::water(5, 2));
    clouds.widths = Some(vec![0.9; clouds.charges.len()]);
    overlapping.positions[7] = overlapping.positions[6];
    let ions = Sample::melt(water.charges.len(), *water.cell.vectors(), 5);
    let systems = [
        &ions,
        &water,
        &Sample::melt(2, *water.cell.vectors(), 1),
        &overlapping,
        &clouds,
        &crystal("rock salt", [3, 3, 3]),
        &water.with_periodicity([true, false, false]),
        &without_molecules(&water, 50).with_periodicity([true, false, false]),
    ];
    for method in [Method::Auto, Method::Prolate] {
        let mut solver = Solver::new(&System::new(&[], &[], cubic(1.0)), &options(method, 1e-4)).unwrap();
        systems.iter().chain(systems.iter().rev()).for_each(|sample| assert_replaces(&mut solver, sample));
    }
}

#[test]
fn a_refused_system_changes_nothing() {
    let (water, fewer) = (Sample::water(4, 1), without_molecules(&Sample::water(4, 1), 1));
    let mut solver = Solver::new(&water.system(), &options(Method::Prolate, 1e-5)).unwrap();
    let before = solver.compute_all(&water.positions, &water.charges, &water.cell).unwrap();
    let mut lost = fewer.clone();
    lost.positions[2][0] = f64::NAN;
    for (system, words) in [(fewer.system().with_pairs(&water.pairs), "atoms"), (lost.system(), "atom 2")] {
        assert!(solver.replace_system(&system).unwrap_err().to_string().contains(words));
        assert_eq!(solver.compute_all(&water.positions, &water.charges, &water.cell).unwrap().forces, before.forces);
    }
}

#[test]
fn lennard_jones_terms_are_never_dropped_silently() {
    let (positions, cell) = ([[0.0; 3], [2f64.powf(1.0 / 6.0), 0.0, 0.0], [5.0; 3]], cubic(10.0));
    let terms = |atoms: usize| LennardJones::per_atom(&vec![1.0; atoms], &vec![0.5; atoms], Mixing::Geometric, 2.5);
    let mut solver = Solver::new(&System::new(&positions, &[0.0; 3], cell), &Options::new()).unwrap();
    terms(3).add_to(&mut solver).unwrap();
    solver.replace_system(&System::new(&positions[..2], &[0.0; 2], cell)).unwrap();
    let step = |solver: &mut Solver| solver.compute(&positions[..2], &[0.0; 2], &cell, Request::new().energy());
    assert!(step(&mut solver).unwrap_err().to_string().contains("added again"));
    terms(2).add_to(&mut solver).unwrap();
    assert_close(step(&mut solver).unwrap().energy.unwrap(), -0.5, 1e-5);
}
