//! What may happen to a solver between steps: each kind of change that once went unnoticed, and steps that fail.

use fastrand::Rng;
use pme::{Error, Method, Options, Precision, Request, Solver};
use pme_core::linalg;
use pme_workspace::crystals::{STRUCTURES, crystal};
use pme_workspace::sample::{Sample, cubic, signed};

use crate::promise::{Answers, ENERGY, EVERYTHING, FORCES, POTENTIALS, Truth, requests};
use crate::{METHODS, PERIODICITIES, assert_within, counting, exact, options};

/// Takes a solver through `samples` for each kind of request.
#[track_caller]
fn assert_every_request_follows(options: &Options, tolerance: f64, samples: &[Sample]) {
    let truths: Vec<Truth> = samples.iter().map(|sample| Truth::of(sample, tolerance)).collect();
    for asked in requests() {
        let mut solver = Solver::new(&samples[0].system(), &options.clone().tolerance(tolerance)).unwrap();
        for (step, (sample, truth)) in samples.iter().zip(&truths).enumerate() {
            let error = truth.largest_error(&Answers::step(&mut solver, sample, asked).unwrap());
            assert!(error <= tolerance, "step {step}, {asked:?}: {error:e} with {solver:?}");
        }
    }
}

fn warm_salt(side: usize) -> Sample {
    Sample::rock_salt(side, 2.8, 0.7, 1)
}

fn moved(sample: &Sample, by: [f64; 3]) -> Sample {
    Sample { positions: sample.positions.iter().map(|&r| linalg::add(r, by)).collect(), ..sample.clone() }
}

fn cluster_and_gas(side: usize, factor: f64) -> [Sample; 2] {
    let gas = warm_salt(side).scaled(factor);
    [Sample { cell: gas.cell, ..warm_salt(side) }, gas]
}

#[test]
fn a_cluster_expands_and_a_gas_condenses_whatever_is_asked_for() {
    let [cluster, gas] = cluster_and_gas(6, 8.0);
    for method in METHODS {
        assert_every_request_follows(&Options::new().method(method), 1e-5, &[cluster.clone(), gas.clone()]);
        assert_every_request_follows(&Options::new().method(method), 1e-5, &[gas.clone(), cluster.clone()]);
    }
}

#[test]
fn the_long_range_part_alone_follows_an_expanding_cluster_and_a_freezing_melt() {
    let (cutoff, frozen) = (9.0, Sample::rock_salt(8, 2.8, 0.0, 0));
    for samples in [cluster_and_gas(6, 4.0), [warm_salt(8), moved(&frozen, [0.3, 0.5, 0.1])]] {
        let mut solver =
            Solver::new(&samples[0].system(), &options(Method::Auto, 1e-4).long_range_only(cutoff)).unwrap();
        for sample in &samples {
            let mut answers = Answers::step(&mut solver, sample, FORCES).unwrap();
            let Sample { positions, charges, cell, .. } = sample;
            for (i, j) in
                (0..charges.len()).flat_map(|i| (0..charges.len()).map(move |j| (i, j))).filter(|(i, j)| i != j)
            {
                let separation = cell.centred(linalg::sub(positions[i], positions[j]));
                let law = solver.short_range().unwrap().at(linalg::norm(separation));
                (0..3).for_each(|k| {
                    answers.0[0][3 * i + k] += charges[i] * charges[j] * law.field_over_r * separation[k]
                });
            }
            assert!(Truth::of(sample, 1e-4).largest_error(&answers) <= 1e-4);
        }
    }
}

#[test]
fn an_atom_with_or_without_charge_approaches_an_ion() {
    for charge in [0.0, 1.0] {
        let samples = [1.4, 1e-2, 1e-3, 1e-4].map(|distance| {
            let mut sample = warm_salt(8);
            sample.positions.push(linalg::add(sample.positions[7], linalg::scale([0.6, 0.64, 0.48], distance)));
            sample.charges.push(charge);
            sample
        });
        assert_every_request_follows(&Options::new(), 1e-4, &samples);
    }
}

#[test]
fn perfect_crystals_slide_over_the_mesh() {
    let mut rng = Rng::with_seed(1);
    for (structure, method) in STRUCTURES.into_iter().zip([Method::Prolate, Method::Spme].into_iter().cycle()) {
        let crystal = crystal(structure, [4; 3]);
        let samples = [0.0, 0.3, 1.0, 2.0].map(|by| moved(&crystal, [0; 3].map(|_| by * rng.f64())));
        assert_every_request_follows(&Options::new().method(method), 1e-4, &samples);
    }
}

#[test]
fn the_same_sites_get_other_charges() {
    let salt = Sample::rock_salt(6, 2.8, 0.0, 0);
    let with = |charge: fn([i32; 3]) -> i32| Sample {
        charges: salt.positions.iter().map(|r| charge(r.map(|x| (x / 2.8).round() as i32)).into()).collect(),
        ..salt.clone()
    };
    let patterns: [fn([i32; 3]) -> i32; 4] =
        [|[_, _, z]| 1 - z % 2 * 2, |[x, y, _]| 1 - (x + y) % 2 * 2, |_| 1, |site| (site == [1, 2, 3]).into()];
    for (other, method) in
        patterns.map(with).into_iter().flat_map(|other| METHODS.map(|method| (other.clone(), method)))
    {
        assert_every_request_follows(&Options::new().method(method), 1e-5, &[salt.clone(), other]);
    }
}

#[test]
fn a_net_charge_appears() {
    let melt = warm_salt(10);
    let plasma = Sample { charges: vec![1.0; 1000], ..melt.clone() };
    for method in METHODS {
        assert_every_request_follows(&Options::new().method(method), 1e-4, &[melt.clone(), plasma.clone()]);
    }
}

#[test]
fn a_gas_that_condenses_builds_no_list_past_the_memory_limit() {
    const LIMIT: u64 = 16 << 20;
    let [cluster, gas] = cluster_and_gas(24, 12.0);
    for frozen in [false, true] {
        let mut solver =
            Solver::new(&gas.system(), &options(Method::Prolate, 1e-3).memory_limit(LIMIT).threads(1)).unwrap();
        solver.freeze(frozen);
        let before = Answers::step(&mut solver, &gas, FORCES).unwrap();
        let mut outcome = Ok(Answers::default());
        // The list of the planned cutoff would have nearly all pairs, and take 100 MB.
        let peak = counting::peak_bytes(|| outcome = Answers::step(&mut solver, &cluster, FORCES));
        assert!(peak < 3 * LIMIT as isize, "{peak} bytes");
        if frozen {
            assert!(matches!(outcome, Err(Error::LimitExceeded { .. })));
            assert_eq!(Answers::step(&mut solver, &gas, FORCES).unwrap(), before);
        } else {
            assert!(outcome.is_ok() && solver.plan().parameters.levels == Some(2));
        }
    }
}

#[test]
fn a_failed_step_changes_no_bit_of_any_later_one() {
    let faults: [fn(&mut Sample); 5] = [
        |sample| sample.charges[4] = f64::NAN,
        |sample| sample.positions[9][1] = f64::INFINITY,
        |sample| sample.positions[30] = sample.positions[90],
        |sample| (sample.positions[30], sample.charges[30]) = (sample.positions[90], 0.0),
        |sample| *sample = Sample { cell: cubic(1e-12), ..sample.clone() },
    ];
    for (periodic, frozen) in PERIODICITIES.into_iter().flat_map(|periodic| [(periodic, false), (periodic, true)]) {
        let (mut water, mut rng) = (Sample::water(5, 1).with_periodicity(periodic), Rng::with_seed(2));
        let mut twins = [0; 2].map(|_| Solver::new(&water.system(), &options(Method::Prolate, 1e-4)).unwrap());
        for step in 0..15 {
            water.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.02 * signed(&mut rng));
            water = water.scaled(if step == 12 { 1.3 } else { 1.0 });
            twins.iter_mut().for_each(|solver| solver.freeze(frozen && step < 12));
            let mut bad = water.clone();
            faults[step % 5](&mut bad);
            assert!(Answers::step(&mut twins[1], &bad, EVERYTHING).is_err());
            let [plain, tried] = twins.each_mut().map(|solver| Answers::step(solver, &water, EVERYTHING).unwrap());
            assert!(plain == tried && twins[0].plan() == twins[1].plan(), "step {step} of {periodic:?}");
        }
        assert_eq!(twins[0].plan().revision, 1);
    }
}

#[test]
fn scaling_all_charges_never_causes_a_new_plan() {
    for (sample, method) in
        [Sample::water(5, 1), crystal("fluorite", [3; 3])].iter().flat_map(|s| METHODS.map(|m| (s, m)))
    {
        let (mut solver, truth) =
            (Solver::new(&sample.system(), &options(method, 1e-4)).unwrap(), Truth::of(sample, 1e-4));
        for factor in [3.0, -1e-3, 0.0, 1e20, 1e-30, 1e-200, 1.0] {
            let scaled = Sample { charges: sample.charges.iter().map(|q| factor * q).collect(), ..sample.clone() };
            Answers::step(&mut solver, &scaled, EVERYTHING).unwrap();
            let mut answers = Answers::step(&mut solver, &scaled, POTENTIALS).unwrap();
            answers.0[2].iter_mut().for_each(|potential| *potential /= if factor == 0.0 { 1.0 } else { factor });
            assert!(if factor == 0.0 {
                answers.0[2].iter().all(|&p| p == 0.0)
            } else {
                truth.largest_error(&answers) <= 1e-4
            });
            assert_eq!(solver.plan().revision, 0, "{method}, {factor:e}");
        }
    }
}

#[test]
fn conjugate_gradients_plan_at_most_three_times() {
    const HARDNESS: f64 = 1.2;
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    for mut sample in [warm_salt(10), crystal("rock salt", [5; 3])] {
        let mut solver = Solver::new(&sample.system(), &options(Method::Prolate, 1e-5)).unwrap();
        let mut residual: Vec<f64> =
            sample.positions.iter().zip(&sample.charges).map(|(r, q)| q + (0.5 * r[2]).sin()).collect();
        let first = dot(&residual, &residual);
        sample.charges.clone_from(&residual);
        for step in 0..23 {
            let answers = Answers::step(&mut solver, &sample, POTENTIALS).unwrap();
            assert!(step % 4 > 0 || Truth::of(&sample, 1e-5).largest_error(&answers) <= 1e-5);
            let product: Vec<f64> =
                answers.0[2].iter().zip(&sample.charges).map(|(phi, q)| phi + HARDNESS * q).collect();
            let before = dot(&residual, &residual);
            let length = before / dot(&sample.charges, &product);
            residual.iter_mut().zip(&product).for_each(|(residual, product)| *residual -= length * product);
            let turn = dot(&residual, &residual) / before;
            sample.charges.iter_mut().zip(&residual).for_each(|(q, residual)| *q = residual + turn * *q);
        }
        assert!(dot(&residual, &residual) < 1e-8 * first, "{residual:?}");
        assert!(solver.plan().revision <= 2, "{} plans", solver.plan().revision + 1);
    }
}

#[test]
fn kept_pair_values_and_weights_give_the_bits_of_new_ones() {
    // Only the small systems keep their weights.
    let cases = [(Precision::Single, [true; 3]), (Precision::Double, [true, true, false])];
    for (side, (precision, periodic)) in [4, 11].into_iter().flat_map(|side| cases.map(|case| (side, case))) {
        let (mut water, mut rng) = (Sample::water(side, 1).with_periodicity(periodic), Rng::with_seed(1));
        let options = options(Method::Prolate, 1e-4).precision(precision).skin(0.5).threads(1);
        let mut solver = Solver::new(&water.system(), &options).unwrap();
        let (planned, mut most_bytes) = (water.clone(), 0);
        for (step, asked) in
            [POTENTIALS, POTENTIALS, ENERGY, FORCES, FORCES, EVERYTHING, POTENTIALS, FORCES].into_iter().enumerate()
        {
            water.charges.iter_mut().for_each(|charge| *charge *= 1.0 + 0.01 * signed(&mut rng));
            water.positions[0][0] += if step == 6 { 0.01 } else { 0.0 };
            let (mut found, mut other) = (Answers::default(), Solver::new(&planned.system(), &options).unwrap());
            most_bytes =
                most_bytes.max(counting::peak_bytes(|| found = Answers::step(&mut solver, &water, asked).unwrap()));
            // A step at other positions keeps the other solver from reusing anything.
            Answers::step(&mut other, &moved(&planned, [1e-3, 0.0, 0.0]), asked).unwrap();
            assert!(found == Answers::step(&mut other, &water, asked).unwrap(), "step {step}");
        }
        // The weights take 396 bytes for each atom in single precision, and the pair values some 300.
        let (per_atom, least) = (most_bytes / water.charges.len() as isize, if side == 4 { 500 } else { 200 });
        assert!(per_atom > least && solver.plan().revision == 0, "{per_atom} bytes");
    }
}

#[test]
fn a_frozen_plan_is_one_function_and_reports_each_step() {
    for periodic in PERIODICITIES {
        let water = Sample::water(5, 3).with_periodicity(periodic);
        let mut solver =
            Solver::new(&water.system(), &options(Method::Prolate, 1e-3).precision(Precision::Double)).unwrap();
        solver.freeze(true);
        let mut step = |sample: &Sample| {
            let summary =
                solver.compute(&sample.positions, &sample.charges, &sample.cell, Request::new().energy()).unwrap();
            assert_eq!((solver.plan().revision, solver.plan().keeps_tolerance()), (0, summary.keeps_tolerance));
            (summary.energy.unwrap(), summary.keeps_tolerance)
        };
        let (before, plasma) = (step(&water), Sample { charges: vec![1.0; 375], ..water.clone() });
        assert!(before.1 && !step(&plasma).1);
        assert!(!step(&water.scaled(0.5)).1 || periodic == [false; 3]);
        assert!(step(&moved(&water, [0.07, 0.11, 0.05])).1);
        let after = step(&water);
        assert!(after.1 && (after.0 - before.0).abs() < 1e-11, "{periodic:?}: {before:?} became {after:?}");

        let other = water.with_periodicity([true, true, false]);
        assert!(Answers::step(&mut solver, &other, ENERGY).unwrap_err().to_string().contains("frozen"));
        solver.freeze(false);
        let results = solver.compute_all(&plasma.positions, &plasma.charges, &plasma.cell).unwrap();
        assert!(results.plan.keeps_tolerance() && results.plan.revision == 1);
        assert_within(&results, &exact(&plasma, &Options::new()), 1e-3);
    }
}

#[test]
fn a_crystal_that_has_melted_gives_up_its_margin() {
    let melt = Sample::melt(1000, *cubic(28.0).vectors(), 1);
    let mut solver =
        Solver::new(&Sample::rock_salt(10, 2.8, 0.0, 0).system(), &options(Method::Prolate, 1e-4)).unwrap();
    let cost = |solver: &Solver| solver.plan().candidates[0].modelled_seconds;
    let before = cost(&solver);
    (0..110).for_each(|_| drop(Answers::step(&mut solver, &melt, FORCES).unwrap()));
    assert!(cost(&solver) < 0.8 * before && solver.plan().revision == 1, "{solver:?}");
}

#[test]
fn mesh_forces_match_the_direct_sum_across_many_blocks() {
    // Blocks hold about 1,500 atoms and are long along the last axis, so this has several along each.
    let water = Sample::water(20, 1).mapped(&[[0.75, 0.0, 0.0], [0.1, 0.75, 0.0], [0.2, -0.1, 1.8]]);
    let atoms = pme_core::Atoms::new(&water.positions, &water.charges, &water.cell).unwrap();
    assert!(pme_core::SortedAtoms::<f32>::new(&atoms, 6.0).unwrap().grid().blocks.iter().all(|&blocks| blocks > 1));
    let expected = water.compute(&options(Method::Direct, 1e-8).measure(false));
    for (method, tolerance) in [(Method::Prolate, 1e-4), (Method::Spme, 1e-6)] {
        assert_within(&water.compute(&options(method, tolerance)), &expected, tolerance);
    }
}
