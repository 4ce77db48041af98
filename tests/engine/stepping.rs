//! One solver through many steps.

use fastrand::Rng;
use pme::{Method, Options, Request, Solver, Stage};
use pme_core::linalg;
use pme_workspace::dynamics::MoltenSalt;
use pme_workspace::sample::{Sample, cubic, signed};

use crate::{METHODS, PERIODICITIES, assert_close, assert_within, counting, exact, options};

/// Runs a solver that was planned on the first sample through all of them, and returns its number of plans.
fn follow(method: Method, tolerance: f64, samples: &[Sample]) -> u64 {
    let mut solver = Solver::new(&samples[0].system(), &options(method, tolerance)).unwrap();
    for sample in samples {
        let results = solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
        assert_within(&results, &exact(sample, &Options::new()), tolerance);
    }
    solver.plan().revision + 1
}

fn shaken(sample: &Sample, by: f64, rng: &mut Rng) -> Sample {
    Sample {
        positions: sample.positions.iter().map(|position| position.map(|x| x + by * signed(rng))).collect(),
        ..sample.clone()
    }
}

#[test]
fn molten_salt_conserves_energy_through_list_rebuilds() {
    let mut salt = MoltenSalt::new(6, 4000.0, options(Method::Prolate, 1e-5)).unwrap();
    let (mut energies, mut rebuilds) = (Vec::new(), 0);
    for _ in 0..2000 {
        salt.step(1.0).unwrap();
        energies.push(salt.total_energy());
        rebuilds += salt.solver.stage_times().filter(|&(stage, time)| stage == Stage::List && !time.is_zero()).count();
    }
    assert!((20..1000).contains(&rebuilds), "{rebuilds} rebuilds");
    // Over 2 ps, the drift stays below a ten-thousandth of the kinetic energy.
    let mean = |energies: &[f64]| energies.iter().sum::<f64>() / energies.len() as f64;
    assert_close(mean(&energies[1700..]), mean(&energies[200..500]), 1e-4 * salt.kinetic_energy());
}

#[test]
fn atoms_move_with_the_list_kept_or_rebuilt() {
    for periodic in PERIODICITIES {
        let (mut rng, water) = (Rng::with_seed(1), Sample::water(4, 1).with_periodicity(periodic));
        let samples: Vec<_> =
            std::iter::successors(Some(water), |water| Some(shaken(water, 0.03, &mut rng))).take(12).collect();
        assert_eq!(follow(Method::Prolate, 1e-5, &samples), 1);
    }
}

#[test]
fn hosts_may_wrap_positions_without_a_rebuild() {
    let mut water = Sample::water(5, 2);
    let mut solver = Solver::new(&water.system(), &options(Method::Prolate, 1e-5).skin(0.5)).unwrap();
    let expected = exact(&water, &Options::new());
    water.positions.iter_mut().for_each(|position| *position = water.cell.centred(*position));
    assert_within(&solver.compute_all(&water.positions, &water.charges, &water.cell).unwrap(), &expected, 1e-5);
    assert!(solver.stage_times().any(|(stage, time)| stage == Stage::List && time.is_zero()));
}

#[test]
fn a_cell_shrinks_below_the_cutoff_and_grows_far_beyond_it() {
    let salt = Sample::melt(200, *cubic(18.0).vectors(), 3);
    let samples = [1.0, 0.999, 0.97, 0.9, 0.5, 0.2, 1.0, 1.02, 1.1, 4.0].map(|factor| salt.scaled(factor));
    for method in METHODS {
        assert!(follow(method, 1e-6, &samples) > 3);
        assert_eq!(follow(method, 1e-6, &samples[..2]), 1);
    }
    let mut solver = Solver::new(&salt.system(), &options(Method::Prolate, 1e-6).cutoff(8.5)).unwrap();
    for sample in &samples[..6] {
        assert_within(
            &solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap(),
            &exact(sample, &Options::new()),
            1e-6,
        );
    }
}

#[test]
fn a_cell_is_sheared_and_changes_its_periodicity() {
    let water = Sample::water(4, 4);
    let sheared = (0..8)
        .map(|step| water.mapped(&[[1.0, 0.0, 0.0], [0.012 * f64::from(step * step), 1.0, 0.0], [0.0, 0.0, 1.0]]));
    let samples: Vec<_> = sheared.chain(PERIODICITIES.map(|periodic| water.with_periodicity(periodic))).collect();
    assert!(follow(Method::Prolate, 1e-5, &samples) > 4);
}

/// A small cell has few wave vectors, so its errors swing with the strain, and the virial's most.
#[test]
fn small_cells_keep_the_tolerance_between_plans() {
    for seed in 0..6 {
        for sample in [Sample::melt(8, *cubic(6.0).vectors(), seed), Sample::water(2, seed), Sample::water(3, seed)] {
            for [x, y, z] in [[1.0; 3], [-1.0; 3], [1.0, 0.0, -1.0]] {
                let strained = |step: i32| {
                    let by = |sign: f64| 1.0 + 0.009 * sign * f64::from(step);
                    sample.mapped(&[[by(x), 0.0, 0.0], [0.0, by(y), 0.0], [0.0, 0.0, by(z)]])
                };
                follow(Method::Prolate, 0.1f64.powi(3 + seed as i32), &(0..8).map(strained).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn a_plan_lasts_while_nothing_changes() {
    for (seed, periodic) in (0..8).flat_map(|seed| PERIODICITIES.map(|periodic| (seed, periodic))) {
        let water = Sample::water(2 + seed as usize % 2, seed).with_periodicity(periodic);
        for method in [Method::Spme, Method::Prolate] {
            assert_eq!(follow(method, 0.1f64.powi(2 + seed as i32 / 2).min(1e-2), &[water.clone(), water.clone()]), 1);
        }
    }
}

#[test]
fn a_crystal_melts_and_freezes() {
    let [crystal, warm, melt] = [0.0, 0.2, 1.0].map(|jitter| Sample::rock_salt(8, 2.8, jitter, 5));
    for method in METHODS {
        follow(method, 1e-4, &[crystal.clone(), warm.clone(), melt.clone()]);
        assert!(follow(method, 1e-4, &[melt.clone(), warm.clone(), crystal.clone()]) > 1);
    }
}

#[test]
fn charges_change() {
    let (water, mut rng) = (Sample::water(6, 6), Rng::with_seed(6));
    let mut with = |charge: &mut dyn FnMut(f64, &mut Rng) -> f64| Sample {
        charges: water.charges.iter().map(|&q| charge(q, &mut rng)).collect(),
        ..water.clone()
    };
    let samples = [
        with(&mut |_, _| 0.0),
        water.clone(),
        with(&mut |q, _| 1.5 * q),
        with(&mut |_, rng| signed(rng)),
        with(&mut |q, _| 1e-9 * q),
        with(&mut |_, _| 0.0),
    ];
    follow(Method::Prolate, 1e-4, &samples);
}

#[test]
fn a_gas_condenses_and_a_cluster_flies_apart() {
    let cluster = Sample { cell: cubic(120.0), ..Sample::melt(300, *cubic(20.0).vectors(), 7) };
    let gas = Sample { cell: cluster.cell, ..cluster.scaled(6.0) };
    for method in METHODS {
        follow(method, 1e-5, &[gas.clone(), cluster.clone(), gas.clone()]);
        follow(method, 1e-5, &[cluster.clone(), gas.clone()]);
    }
}

#[test]
fn the_mesh_follows_atoms_along_open_axes() {
    for periodic in &PERIODICITIES[1..] {
        let water = Sample::water(4, 8).with_periodicity(*periodic);
        let moved = |by: f64| Sample {
            positions: water.positions.iter().map(|&r| linalg::add(r, [by; 3])).collect(),
            ..water.clone()
        };
        assert_eq!(follow(Method::Prolate, 1e-6, &[0.0, 0.2, 3.0, -1e4].map(moved)), 1);
        let mut evaporated = water.clone();
        evaporated.positions[..3].iter_mut().for_each(|position| *position = linalg::add(*position, [-40.0; 3]));
        assert!(follow(Method::Prolate, 1e-6, &[water.clone(), evaporated, water]) > 2);
    }
}

#[test]
fn a_steady_step_allocates_nothing() {
    for (method, periodic) in METHODS.into_iter().flat_map(|method| PERIODICITIES.map(|periodic| (method, periodic))) {
        let water = Sample::water(if method == Method::Direct { 3 } else { 9 }, 9).with_periodicity(periodic);
        let mut solver = Solver::new(&water.system(), &options(method, 1e-4).threads(1).skin(0.6)).unwrap();
        let (mut forces, mut potentials, mut rng) = (water.positions.clone(), water.charges.clone(), Rng::with_seed(9));
        let strain = |step: i32| if periodic == [true; 3] { 1.0 + 1e-6 * f64::from(step) } else { 1.0 };
        let samples: Vec<_> = (0..6).map(|step| shaken(&water, 0.01, &mut rng).scaled(strain(step))).collect();
        let counts = samples.iter().map(|Sample { positions, charges, cell, .. }| {
            let before = counting::calls();
            solver
                .compute(
                    positions,
                    charges,
                    cell,
                    Request::new().forces(&mut forces).potentials(&mut potentials).energy().virial(),
                )
                .unwrap();
            counting::calls() - before
        });
        assert_eq!(counts.collect::<Vec<_>>(), [0; 6], "{method}, {periodic:?}");
    }
}
