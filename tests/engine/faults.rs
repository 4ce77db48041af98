//! Inputs on which other engines have gone wrong.

use pme::{Cell, Method, Options, Precision, ScaledPair, Solver};
use pme_core::linalg::{self, norm};
use pme_workspace::sample::{Sample, cubic};

use crate::{METHODS, SKEWED, assert_close, assert_meshes_agree, assert_within, exact, options};

#[test]
fn the_virial_of_a_charged_cell_has_the_energy_as_its_trace() {
    let mut sample = Sample::melt(50, SKEWED, 1);
    sample.charges.iter_mut().for_each(|charge| *charge += 0.7);
    for method in METHODS {
        let results = sample.compute(&options(method, 1e-9));
        assert!(results.terms.background < -0.1);
        assert_close(
            (0..3).map(|axis| results.virial[axis][axis]).sum(),
            results.energy,
            3e-9 * results.plan.scales.energy,
        );
    }
}

#[test]
fn scaling_a_pair_changes_the_energy_by_its_nearest_image_at_any_distance() {
    let mut plain = Sample::melt(400, *cubic(24.0).vectors(), 2);
    // Close by, across a face, and far beyond the cutoff.
    let places =
        [[5.0, 5.0, 5.0], [5.9, 5.0, 5.0], [0.2, 9.0, 9.0], [23.5, 9.0, 9.0], [1.0, 1.0, 1.0], [12.0, 11.0, 10.0]];
    plain.positions[..6].copy_from_slice(&places);
    let pairs = [ScaledPair::excluded(0, 1), ScaledPair::new(3, 2, 0.25), ScaledPair::excluded(4, 5)];
    let change = 1.0 / 0.9 + 0.75 / 0.7 + 1.0 / norm([11.0, 10.0, 9.0]);
    let expected = exact(&plain, &Options::new()).energy + change;
    let listed_twice =
        pairs.into_iter().chain(pairs.map(|pair| ScaledPair::new(pair.atoms[1], pair.atoms[0], pair.scale)));
    for pairs in [pairs.to_vec(), listed_twice.collect()] {
        for method in METHODS {
            assert_close(
                Sample { pairs: pairs.clone(), ..plain.clone() }.compute(&options(method, 1e-10).cutoff(6.0)).energy,
                expected,
                2e-8,
            );
        }
    }
}

#[test]
fn an_excluded_pair_at_or_near_zero_distance_acts_as_one_charge() {
    let whole = Sample::melt(60, SKEWED, 3);
    let expected = exact(&whole, &Options::new());
    for (gap, image) in [(0.0, 0.0), (1e-13, 0.0), (0.0, 1.0)] {
        let mut split = whole.clone();
        for atom in 0..60 {
            split
                .positions
                .push(linalg::combine([1.0, image, gap], &[whole.positions[atom], SKEWED[1], [1.0, 0.0, 0.0]]));
            split.charges.push(-2.0 * whole.charges[atom]);
            split.charges[atom] *= 3.0;
            split.pairs.push(ScaledPair::excluded(atom, 60 + atom));
        }
        for (method, tolerance) in METHODS.into_iter().flat_map(|method| [(method, 1e-4), (method, 1e-11)]) {
            let results = split.compute(&options(method, tolerance));
            assert_close(results.energy, expected.energy, tolerance * results.plan.scales.energy);
            assert_close(
                results.forces[7][0] + results.forces[67][0],
                expected.forces[7][0],
                5.0 * tolerance * results.plan.scales.force,
            );
        }
    }
}

#[test]
fn atoms_on_faces_or_far_outside_are_their_images() {
    let mut inside = Sample::melt(40, *cubic(10.0).vectors(), 4);
    inside.positions[..3].copy_from_slice(&[[0.0; 3], [0.0, 5.0, 0.0], [5.0, 0.0, 5.0]]);
    let (expected, mut outside) = (exact(&inside, &Options::new()), inside.clone());
    outside.positions[..3].copy_from_slice(&[
        [10.0, -1e-17, 10.0],
        [-10.0, -5.0, 9.999999999999998],
        [5.0, 1e7, -15.0],
    ]);
    outside.positions[5][0] -= 1e4;
    METHODS.into_iter().for_each(|method| assert_within(&outside.compute(&options(method, 1e-9)), &expected, 1e-9));
}

#[test]
fn any_basis_of_a_lattice_gives_the_same_results() {
    let (sample, [a, b, c]) = (Sample::melt(40, SKEWED, 5), SKEWED);
    let expected = exact(&sample, &Options::new());
    let sheared = [a, linalg::combine([40.0, 1.0, 0.0], &SKEWED), linalg::combine([-7.0, 13.0, 1.0], &SKEWED)];
    for vectors in [[b, a, c], [linalg::scale(a, -1.0), b, c], sheared] {
        let other = Sample { cell: Cell::new(vectors).unwrap(), ..sample.clone() };
        METHODS.into_iter().for_each(|method| assert_within(&other.compute(&options(method, 1e-8)), &expected, 1e-8));
    }
}

#[test]
fn cutoffs_beyond_half_of_the_cell_lose_no_pairs() {
    let sample = Sample::water(3, 6);
    let expected = exact(&sample, &Options::new());
    for cutoff in [3.0, 4.6, 4.7, 9.3, 9.4, 25.0] {
        assert_within(&sample.compute(&options(Method::Prolate, 1e-8).cutoff(cutoff)), &expected, 1e-8);
    }
}

#[test]
fn single_precision_sums_do_not_drift_over_millions_of_pairs() {
    // Ten million pairs, in a crystal whose rounding errors all have one sign.
    let crystal = Sample::rock_salt(48, 1.0, 0.0, 0);
    let results =
        crystal.compute(&options(Method::Prolate, 1e-5).precision(Precision::Single).cutoff(3.7).measure(false));
    let per_pair_of_ions = -2.0 / 48f64.powi(3);
    assert_close(per_pair_of_ions * results.energy, 1.747564594633182, 5e-6);
    assert_close(per_pair_of_ions * results.virial[0][0], 1.747564594633182 / 3.0, 5e-6);
}

#[test]
fn a_close_pair_among_many_atoms_gets_double_precision() {
    let mut sample = Sample::melt(500, *cubic(25.0).vectors(), 7);
    sample.positions[1] = linalg::add(sample.positions[0], [3e-4, 1e-4, 0.0]);
    assert_meshes_agree(&sample, &Options::new(), 1e-4);
    assert_eq!(sample.compute(&options(Method::Prolate, 1e-4)).plan.parameters.precision, Precision::Double);
}

#[test]
fn droplets_needles_and_interfaces() {
    let water = Sample::water(5, 8);
    assert_meshes_agree(&Sample { cell: cubic(300.0), ..water.clone() }, &Options::new(), 1e-5);
    let edge = water.cell.vectors()[0][0];
    assert_meshes_agree(
        &Sample { cell: Cell::orthorhombic([edge, edge, 200.0]).unwrap(), ..water },
        &Options::new(),
        1e-5,
    );
    assert_meshes_agree(
        &Sample::melt(120, [[2.5, 0.0, 0.0], [0.0, 300.0, 0.0], [0.0, 0.0, 3.0]], 9),
        &Options::new(),
        1e-6,
    );
}

#[test]
fn a_solver_returns_to_its_usual_plan_after_a_clash() {
    let water = Sample::water(6, 1);
    let mut clash = water.clone();
    clash.positions[3] = clash.positions[0].map(|x| x + 0.002);
    for (method, tolerance) in
        [(Method::Auto, 2.5e-4), (Method::Spme, 1e-2), (Method::Auto, 1e-7), (Method::Direct, 1e-4)]
    {
        let options = Options::new().method(method).tolerance(tolerance);
        let [fresh, first, later] = [&[&water][..], &[&clash, &water], &[&water, &clash, &water]].map(|samples| {
            let mut solver = Solver::new(&samples[0].system(), &options).unwrap();
            for Sample { positions, charges, cell, .. } in samples {
                solver.compute_all(positions, charges, cell).unwrap();
            }
            solver.plan().parameters
        });
        assert_eq!([first, later], [fresh; 2], "{method:?} at {tolerance:e}");
    }
}
