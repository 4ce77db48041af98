//! Systems with much empty space, which get nested meshes.

use std::array::from_fn;

use fastrand::Rng;
use pme::{Cell, Kernel, Method, Options, Request, Results, ScaledPair, Solver, Surface};
use pme_core::linalg::{self, Mat3, Vec3};
use pme_workspace::sample::{Sample, rotation, signed};

use crate::dipoles::assert_all_within;
use crate::{assert_close, assert_within};

/// The direct sum of a slab or a wire takes many seconds here. One mesh, which a fixed width asks for, takes less.
fn exact(sample: &Sample, options: &Options) -> Results {
    let options = options.clone().tolerance(1e-10).smooth(false).measure(false);
    match sample.cell.dimensions() {
        0 | 3 => sample.compute(&options.method(Method::Direct)),
        _ => sample.compute(&options.method(Method::Prolate).width(13)),
    }
}

fn in_cell(sample: Sample, vectors: Mat3, periodic: [bool; 3]) -> Sample {
    Sample { cell: Cell::with_periodicity(vectors, periodic).unwrap(), ..sample }
}

/// Two droplets of water, one of them charged, and a vapour around them that is within `spread`.
fn droplets(apart: Vec3, spread: Vec3, seed: u64) -> Sample {
    let (mut rng, mut sample) = (Rng::with_seed(seed), Sample::water(13, seed));
    let mut second = Sample::water(8, seed + 1);
    second.charges.iter_mut().step_by(100).for_each(|charge| *charge += 1.0);
    sample.append(&second, apart);
    for _ in 0..20 {
        let place = from_fn(|k| spread[k] * signed(&mut rng));
        sample.append(&Sample::water(1, rng.u64(..)), place);
    }
    // Pairs within a droplet, between the two, and with the vapour.
    let last = sample.charges.len() - 1;
    sample.pairs.extend([(0, 6500), (5, 7000), (9, last), (last - 4, last)].map(|(i, j)| ScaledPair::new(i, j, 0.5)));
    sample
}

/// Droplets, wires and layers in each periodicity that can hold them.
fn sparse_samples() -> Vec<Sample> {
    let (edge, wide) = (13.0 * 3.104, 900.0);
    let cell = |[a, b, c]: Vec3| [[a, 0.0, 0.0], [0.2 * a, b, 0.0], [-0.1 * a, 0.3 * b, c]];
    let (drops, far) = (droplets([300.0, -200.0, 420.0], [400.0; 3], 1), droplets([2e4, 0.0, 9e3], [300.0; 3], 2));
    let (rods, layers) =
        (droplets([0.0, 350.0, 300.0], [9.0, 400.0, 400.0], 3), droplets([0.0, 0.0, 1500.0], [9.0, 9.0, 3e3], 4));
    let (thin, flat) = (
        [[edge, 0.0, 0.0], [0.0, wide, 0.0], [5.0, 200.0, wide]],
        [[edge, 0.0, 0.0], [0.0, edge, 0.0], [4.0, 7.0, 8e3]],
    );
    vec![
        in_cell(drops.clone(), cell([wide; 3]), [true; 3]),
        in_cell(drops.clone(), cell([wide; 3]), [true, false, true]),
        in_cell(drops, cell([wide; 3]), [false, true, false]),
        in_cell(far, cell([wide; 3]), [false; 3]),
        in_cell(rods.clone(), thin, [true; 3]),
        in_cell(rods.clone(), thin, [true, true, false]),
        in_cell(rods, thin, [true, false, false]),
        in_cell(layers.clone(), flat, [true; 3]),
        in_cell(layers, flat, [true, true, false]),
    ]
}

#[track_caller]
fn assert_nested_within(found: &Results, exact: &Results, tolerance: f64) {
    assert!(found.plan.parameters.levels > Some(1), "{:?}", found.plan.parameters);
    assert_within(found, exact, tolerance);
}

#[test]
fn droplets_wires_and_layers_keep_the_tolerance_in_each_periodicity() {
    let mut rng = Rng::with_seed(5);
    for (index, sample) in sparse_samples().into_iter().enumerate() {
        let sample = if index % 2 == 0 { sample } else { sample.mapped(&rotation(&mut rng)) };
        let exact = exact(&sample, &Options::new());
        // The estimate alone has to suffice, since a measurement would share any fault of the nested sum.
        for (tolerance, measure, smooth) in [(1e-3, true, false), (1e-5, false, false), (1e-8, true, true)] {
            let options = Options::new().method(Method::Prolate).tolerance(tolerance).measure(measure).smooth(smooth);
            assert_nested_within(&sample.compute(&options), &exact, tolerance);
        }
        assert_within(&sample.compute(&Options::new().method(Method::Spme)), &exact, 1e-5);
    }
}

#[test]
fn a_plummer_sphere_keeps_the_tolerance() {
    let sample = Sample::plummer(12_000, 1);
    let exact = exact(&sample, &Options::new());
    for tolerance in [1e-3, 1e-6] {
        assert_nested_within(&sample.compute(&Options::new().tolerance(tolerance)), &exact, tolerance);
    }
}

#[test]
fn other_kernels_clouds_and_surfaces_are_nested_too() {
    let sample = sparse_samples().swap_remove(0);
    let clouds = Sample {
        widths: Some((0..sample.charges.len()).map(|atom| 0.3 * (atom % 3) as f64).collect()),
        ..sample.clone()
    };
    let of_one_sign = Sample { charges: sample.charges.iter().map(|charge| charge.abs()).collect(), ..sample.clone() };
    for (sample, options) in [
        (&sample, Options::new().kernel(Kernel::Yukawa { kappa: 0.01 })),
        (&of_one_sign, Options::new().kernel(Kernel::Dispersion)),
        (&sample, Options::new().surface(Surface::Sphere { dielectric: 1.0 })),
        (&clouds, Options::new()),
    ] {
        assert_nested_within(&sample.compute(&options), &exact(sample, &options), 1e-5);
    }
}

#[test]
fn dipoles_and_field_gradients_are_nested_too() {
    for index in [0, 3, 5, 8] {
        let sample = sparse_samples().swap_remove(index).with_dipoles(0.2, 1);
        let exact = sample.compute(&Options::new().method(Method::Prolate).tolerance(1e-8).width(11).measure(false));
        for (tolerance, measure) in [(1e-3, true), (1e-5, false)] {
            let found = sample.compute(&Options::new().method(Method::Prolate).tolerance(tolerance).measure(measure));
            assert!(found.plan.parameters.levels > Some(1) && exact.plan.parameters.levels <= Some(1));
            assert_all_within(&found, &exact, tolerance);
        }
    }
}

#[test]
fn the_virials_of_the_atoms_are_those_of_a_single_level() {
    for sample in sparse_samples() {
        let of_atoms = |options: Options| {
            let (mut solver, mut virials) = (
                Solver::new(&sample.system(), &options.tolerance(1e-7)).unwrap(),
                vec![[[0.0; 3]; 3]; sample.charges.len()],
            );
            solver
                .compute(&sample.positions, &sample.charges, &sample.cell, Request::new().atom_virials(&mut virials))
                .unwrap();
            (virials.into_flattened().into_flattened(), solver.plan().parameters.levels)
        };
        let [(nested, levels), (single, _)] =
            [Options::new().method(Method::Prolate), Options::new().width(11)].map(of_atoms);
        let errors: Vec<f64> = nested.iter().zip(&single).map(|(a, b)| a - b).collect();
        assert!(levels > Some(1));
        assert_close((linalg::sum_of_squares(&errors) / linalg::sum_of_squares(&single)).sqrt(), 0.0, 1e-5);
    }
}

#[test]
fn a_molecule_that_leaves_during_a_run_keeps_the_tolerance_with_few_plans() {
    let (mut sample, options) =
        (Sample::water(10, 7).with_periodicity([false; 3]), Options::new().method(Method::Prolate));
    let mut solver = Solver::new(&sample.system(), &options).unwrap();
    for step in 0..300 {
        let speed = 1.025f64.powi(step);
        sample.positions[2997..]
            .iter_mut()
            .for_each(|position| *position = linalg::add(*position, [0.2 * speed, 0.1 * speed, 0.0]));
        let found = solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
        if step % 20 == 19 {
            assert_within(&found, &exact(&sample, &options), 1e-5);
        }
    }
    assert!(solver.plan().parameters.levels > Some(1) && solver.plan().revision < 60, "{:?}", solver.plan());
}

#[test]
fn a_frozen_plan_is_one_function_wherever_the_atoms_go() {
    let start = sparse_samples().swap_remove(0);
    let mut solver = Solver::new(&start.system(), &Options::new().tolerance(1e-6).smooth(true)).unwrap();
    solver.freeze(true);
    let mut step = |sample: &Sample| solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
    let (before, mut moved) = (step(&start), start.clone());
    moved.positions[..300].iter_mut().for_each(|position| position[0] -= 200.0);
    for sample in [moved, start.scaled(0.9), start.scaled(1.2)] {
        assert_nested_within(&step(&sample), &exact(&sample, &Options::new()), 1e-4);
    }
    assert_within(&step(&start), &before, 1e-11);
}

#[test]
fn threads_failed_steps_and_replaced_atoms_change_nothing_else() {
    let mut sample = sparse_samples().swap_remove(3);
    let mut solvers = [1, 3].map(|threads| Solver::new(&sample.system(), &Options::new().threads(threads)).unwrap());
    let mut bad = sample.scaled(1.01);
    bad.positions[7] = bad.positions[700];
    assert!(solvers[0].compute_all(&bad.positions, &bad.charges, &bad.cell).is_err());
    let [first, second] =
        solvers.each_mut().map(|solver| solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap());
    assert!(first.forces == second.forces && first.virial == second.virial && first.energy == second.energy);

    sample.append(&Sample::water(1, 9), [100.0, 50.0, 70.0]);
    solvers[0].replace_system(&sample.system()).unwrap();
    let found = solvers[0].compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
    assert_nested_within(&found, &exact(&sample, &Options::new()), 1e-5);
    assert_eq!(found.plan.revision, 0);
}
