//! What the solver offers besides the plain sum.

use std::f64::consts::{PI, TAU};

use pme::{Method, Options, Precision, Request, Solver, Units};
use pme_core::{Atoms, PairTable, SortedAtoms, linalg};
use pme_realspace::NeighbourList;
use pme_workspace::sample::Sample;

use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, assert_within, exact, options};

#[test]
fn each_result_can_be_had_alone() {
    for (method, periodic) in METHODS.into_iter().flat_map(|method| PERIODICITIES.map(|periodic| (method, periodic))) {
        let water = Sample::water(3, 1).with_periodicity(periodic);
        let mut solver = Solver::new(&water.system(), &options(method, 1e-7)).unwrap();
        let all = solver.compute_all(&water.positions, &water.charges, &water.cell).unwrap();
        let mut compute = |request| solver.compute(&water.positions, &water.charges, &water.cell, request).unwrap();
        let (mut forces, mut sums, mut fields, mut potentials) =
            (vec![[1.0; 3]; 81], vec![[1.0; 3]; 81], vec![[1.0; 3]; 81], vec![1.0; 81]);
        let nothing = compute(Request::new().forces(&mut forces));
        assert_eq!((nothing.energy, nothing.virial), (None, None));
        compute(Request::new().add_forces(&mut sums));
        compute(Request::new().fields(&mut fields));
        compute(Request::new().potentials(&mut potentials));
        assert_eq!(compute(Request::new().energy()).energy, Some(all.energy));
        assert_eq!(compute(Request::new().virial()).virial, Some(all.virial));
        assert_eq!((&forces, &potentials), (&all.forces, &all.potentials));
        assert_eq!((sums[5][1], fields[5][1] * water.charges[5]), (1.0 + forces[5][1], forces[5][1]));
    }
}

#[test]
fn fixed_parameters_are_used_and_their_error_is_reported() {
    let water = Sample::water(5, 2);
    let results =
        water.compute(&Options::new().alpha(0.35).cutoff(7.0).mesh([11, 13, 17]).width(4).precision(Precision::Single));
    let parameters = results.plan.parameters;
    assert_eq!((parameters.method, parameters.alpha, parameters.cutoff), (Method::Spme, Some(0.35), 7.0));
    assert_eq!(
        (parameters.mesh, parameters.width, parameters.precision),
        (Some([11, 13, 17]), Some(4), Precision::Single)
    );
    let error = results.errors_against(&exact(&water, &Options::new())).unwrap().forces;
    assert!(error > 1e-4 && !results.plan.keeps_tolerance());
    assert_close(results.plan.measured_errors.unwrap().forces, error, 0.01 * error);
    assert!((0.5..2.0).contains(&(results.plan.expected_error / error)));
}

#[test]
fn any_one_parameter_can_be_fixed_and_the_rest_keep_the_tolerance() {
    let (water, new) = (Sample::water(5, 3), || Options::new().tolerance(1e-6));
    let expected = exact(&water, &Options::new());
    for options in [
        new().cutoff(9.0),
        new().mesh([20; 3]),
        new().width(7),
        new().alpha(0.4),
        new().bandwidth(20.0),
        new().wave_number_cutoff(3.0),
    ] {
        assert_within(&water.compute(&options), &expected, 1e-6);
    }
    assert_eq!(water.compute(&new().measure(false)).plan.measured_errors, None);
}

/// The cardinal B-spline by its recursion.
fn spline(order: usize, x: f64) -> f64 {
    match order {
        1 => f64::from((0.0..1.0).contains(&x)),
        _ => (x * spline(order - 1, x) + (order as f64 - x) * spline(order - 1, x - 1.0)) / (order - 1) as f64,
    }
}

#[test]
fn classic_spme_gives_the_reciprocal_energy_of_essmann() {
    let (sample, alpha, mesh) = (Sample::melt(12, SKEWED, 4), 0.45, [9, 11, 7]);
    for order in 3..=7 {
        // Σₖ Mₙ(u − k) e^(2πimk/K) along one axis, over the same for a charge on a mesh point.
        let factor = |axis: usize, mode: i32, fraction: f64| {
            let (side, wave) = (mesh[axis] as f64, |u: f64, part: fn(f64) -> f64| {
                (0..order)
                    .map(|j| u.floor() - j as f64)
                    .map(|k| spline(order, u - k) * part(TAU * f64::from(mode) * k / mesh[axis] as f64))
                    .sum::<f64>()
            });
            let (re, im) = (wave(fraction * side, f64::cos), wave(fraction * side, f64::sin));
            (re.hypot(im) / wave(0.0, f64::cos).hypot(wave(0.0, f64::sin)), im.atan2(re))
        };
        let modes = (-4..=4).flat_map(|x| (-5..=5).flat_map(move |y| (-3..=3).map(move |z| [x, y, z])));
        let terms = modes.filter(|&modes| modes != [0; 3]).map(|modes: [i32; 3]| {
            let (mut re, mut im) = (0.0, 0.0);
            for (&position, charge) in sample.positions.iter().zip(&sample.charges) {
                let factors = [0, 1, 2].map(|axis| factor(axis, modes[axis], sample.cell.fractional(position)[axis]));
                let (size, phase) =
                    factors.iter().fold((*charge, 0.0), |(size, phase), factor| (size * factor.0, phase + factor.1));
                (re, im) = (re + size * f64::cos(phase), im + size * f64::sin(phase));
            }
            let squared = linalg::norm(linalg::combine(modes.map(f64::from), sample.cell.dual())).powi(2);
            (-PI * PI * squared / (alpha * alpha)).exp() / squared * (re * re + im * im)
        });
        let expected = terms.sum::<f64>() / (TAU * sample.cell.volume());
        assert_close(
            sample.compute(&Options::new().alpha(alpha).mesh(mesh).width(order)).terms.reciprocal,
            expected,
            1e-13,
        );
    }
}

#[test]
fn a_host_completes_the_long_range_part_with_its_own_pairs() {
    let (mut water, cutoff) = (Sample::water(6, 5), 7.0);
    water.pairs.push(pme::ScaledPair::new(0, 4, 0.5));
    let (table, units) =
        (PairTable::new(water.charges.len(), &water.pairs).unwrap(), Options::new().units(Units::EvAngstrom));
    for method in [Method::Spme, Method::Prolate] {
        let mut solver =
            Solver::new(&water.system(), &units.clone().method(method).tolerance(1e-6).long_range_only(cutoff))
                .unwrap();
        let function = solver.short_range().unwrap().clone();
        for water in [water.clone(), water.scaled(1.3)] {
            let mut results = solver.compute_all(&water.positions, &water.charges, &water.cell).unwrap();
            let atoms = Atoms::new(&water.positions, &water.charges, &water.cell).unwrap();
            let (mut sorted, mut list) =
                (SortedAtoms::<f64>::new(&atoms, cutoff).unwrap(), NeighbourList::new(0.0).unwrap());
            list.update(&mut sorted, &atoms, &table).unwrap();
            let add_pair = |pair: pme_realspace::Pair| {
                let ([i, j], scale) = (pair.atoms, table.scale(pair.atoms[0], pair.atoms[1]).unwrap_or(1.0));
                let (law, product) =
                    (function.at(linalg::norm(pair.separation)).times(scale), water.charges[i] * water.charges[j]);
                let force = linalg::scale(pair.separation, product * law.field_over_r);
                (results.forces[i], results.forces[j]) =
                    (linalg::add(results.forces[i], force), linalg::sub(results.forces[j], force));
                results.potentials[i] += water.charges[j] * law.potential;
                results.potentials[j] += water.charges[i] * law.potential;
                results.energy += product * law.potential;
                linalg::add_outer(&mut results.virial, 1.0, pair.separation, force);
            };
            list.for_each_pair(&sorted, add_pair).unwrap();
            assert_within(&results, &exact(&water, &units), 1e-6);
        }
        assert_eq!(solver.plan().revision, 1);
    }
}
