//! Open axes, surface terms, the pairwise form and probes.

use std::f64::consts::TAU;

use pme::{Cell, Error, Kernel, Method, Options, PairFunction, Surface};
use pme_core::linalg::{self, norm};
use pme_workspace::sample::Sample;

use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, assert_meshes_agree, assert_within, exact, options};

fn all_boundaries(sample: &Sample) -> Vec<(Sample, Options)> {
    let surfaces = [Surface::Sphere { dielectric: 2.0 }, Surface::Planar]
        .map(|surface| (sample.clone(), Options::new().surface(surface)));
    PERIODICITIES
        .map(|periodic| (sample.with_periodicity(periodic), Options::new()))
        .into_iter()
        .chain(surfaces)
        .collect()
}

#[test]
fn bulk_with_the_planar_term_tends_to_the_slab() {
    let sample = Sample::melt(30, SKEWED, 1);
    let slab = exact(&sample.with_periodicity([true, true, false]), &Options::new());
    let errors = [16.0, 25.0, 70.0].map(|height| {
        let bulk = Sample { cell: Cell::new([SKEWED[0], SKEWED[1], [1.0, 2.0, height]]).unwrap(), ..sample.clone() };
        let errors =
            bulk.compute(&options(Method::Prolate, 1e-11).surface(Surface::Planar)).errors_against(&slab).unwrap();
        errors.forces.max(errors.energy)
    });
    assert!(errors[0] > 10.0 * errors[1] && errors[1] > 1e-8 && errors[2] < 1e-10, "{errors:?}");
}

#[test]
fn a_net_charge_has_the_stated_potential_far_away() {
    for method in METHODS {
        let at = |periodic, point| {
            let charge = Sample::new(
                [[0.0; 3]],
                [2.0],
                Cell::with_periodicity([[3.0, 0.0, 0.0], [0.0, 4.0, 0.0], [0.0; 3]], periodic).unwrap(),
            );
            pme::probe(&charge.system(), &[point], &options(method, 1e-8)).unwrap().potentials[0]
        };
        assert_close(at([true, true, false], [1.0, 1.0, -30.0]), -TAU * 2.0 * 30.0 / 12.0, 1e-6);
        assert_close(at([true, false, false], [1.0, 18.0, 24.0]), -2.0 * 2.0 / 3.0 * 10f64.ln(), 1e-7);
        assert_close(at([false; 3], [0.0, 18.0, 24.0]), 2.0 / 30.0, 1e-8);
    }
}

#[test]
fn flat_thick_and_slender_shapes() {
    let shapes = [[40.0, 40.0, 1e-3], [4.0, 4.0, 150.0], [150.0, 20.0, 2.0]];
    for (periodic, edges) in PERIODICITIES[1..].iter().flat_map(|&periodic| shapes.map(|edges| (periodic, edges))) {
        let mut sample =
            Sample::melt(80, *Cell::orthorhombic(edges.map(|edge: f64| edge.max(2.0))).unwrap().vectors(), 2);
        sample.positions.iter_mut().for_each(|position| position[2] *= (edges[2] / 2.0).min(1.0));
        assert_meshes_agree(&sample.with_periodicity(periodic), &Options::new(), 1e-6);
    }
}

#[test]
fn the_pair_function_sums_to_the_energy_and_forces_for_any_alpha() {
    let salt = Sample::melt(8, SKEWED, 3);
    for (sample, options) in
        all_boundaries(&salt).into_iter().chain([(salt.clone(), Options::new().kernel(Kernel::Yukawa { kappa: 0.1 }))])
    {
        let expected = exact(&sample, &options);
        for options in [options.clone(), options.clone().alpha(0.2), options.alpha(0.6)] {
            let (mut nu, mut energy, mut force) =
                (PairFunction::new(&sample.cell, &options.tolerance(1e-11)).unwrap(), 0.0, [0.0; 3]);
            for (i, j) in (0..8).flat_map(|i| (i + 1..8).map(move |j| (i, j))) {
                let ((value, gradient), product) = (
                    nu.at(linalg::sub(sample.positions[i], sample.positions[j])).unwrap(),
                    sample.charges[i] * sample.charges[j],
                );
                energy += product * value;
                force = linalg::sub(force, linalg::scale(gradient, if i == 0 { product } else { 0.0 }));
            }
            assert_close(energy, expected.energy, 1e-10);
            assert_close(norm(linalg::sub(force, expected.forces[0])), 0.0, 1e-10);
            assert!(matches!(nu.at([0.0; 3]), Err(Error::Coincident { .. })));
        }
    }
}

#[test]
fn the_matrix_times_any_charges_gives_the_potentials() {
    let mut water = Sample::water(2, 4);
    water.charges[0] += 1.0;
    for ((sample, options), method) in
        all_boundaries(&water).into_iter().flat_map(|case| METHODS.map(|method| (case.clone(), method)))
    {
        let matrix =
            pme::interaction_matrix(&sample.system(), &options.clone().method(method).tolerance(1e-9)).unwrap();
        let mut results = exact(&sample, &options);
        let expected = results.clone();
        results.potentials =
            matrix.chunks(24).map(|row| row.iter().zip(&sample.charges).map(|(entry, q)| entry * q).sum()).collect();
        assert_within(&results, &expected, 1e-9);
        assert_eq!(matrix[24 * 3 + 17], matrix[24 * 17 + 3]);
    }
}

#[test]
fn probes_feel_what_a_vanishing_charge_would() {
    let (water, points) = (Sample::water(3, 5), Sample::melt(300, SKEWED, 6).positions);
    for (sample, options) in all_boundaries(&water) {
        let mut with_test_charge = sample.clone();
        with_test_charge.positions.push(points[200]);
        with_test_charge.charges.push(1e-13);
        let expected = exact(&with_test_charge, &options);
        for method in METHODS {
            let probes =
                pme::probe(&sample.system(), &points, &options.clone().method(method).tolerance(1e-7)).unwrap();
            assert_close(probes.potentials[200], expected.potentials[81], 1e-7);
            assert_close(probes.fields[200][1], 1e13 * expected.forces[81][1], 1e-7);
        }
    }
    let mut points = points;
    points[250] = water.positions[6];
    assert_eq!(
        pme::probe(&water.system(), &points, &Options::new()).unwrap_err().to_string(),
        "invalid probes: point 250 lies on atom 6"
    );
    assert!(pme::probe(&water.system(), &[], &Options::new()).unwrap().potentials.is_empty());
}

#[test]
fn planar_averages_match_the_mean_over_probes() {
    let mut sample = Sample::melt(7, SKEWED, 7);
    sample.cell = Cell::new([SKEWED[0], SKEWED[1], [1.0, 2.0, 40.0]]).unwrap();
    for sample in [sample.with_periodicity([true, true, false]), sample] {
        let plane: Vec<_> = (0..144)
            .map(|n| {
                linalg::combine(
                    [f64::from(n / 12) / 12.0, f64::from(n % 12) / 12.0, 25.0],
                    &[SKEWED[0], SKEWED[1], [0.0, 0.0, 1.0]],
                )
            })
            .collect();
        let mean = pme::probe(&sample.system(), &plane, &Options::new().tolerance(1e-9))
            .unwrap()
            .potentials
            .iter()
            .sum::<f64>()
            / 144.0;
        assert_close(pme::planar_average(&sample.system(), 2, &[25.0], &Options::new()).unwrap()[0], mean, 1e-8);
    }
}

#[test]
fn combinations_without_a_sum_are_refused() {
    let bulk = Sample::melt(8, SKEWED, 8);
    let (slab, clouds) =
        (bulk.with_periodicity([true, true, false]), Sample { widths: Some(vec![0.5; 8]), ..bulk.clone() });
    let (yukawa, sphere) = (Options::new().kernel(Kernel::Yukawa { kappa: 1.0 }), Surface::Sphere { dielectric: 1.0 });
    let cases = [
        (&slab, yukawa.clone()),
        (&slab, Options::new().surface(sphere)),
        (&bulk, yukawa.clone().surface(Surface::Planar)),
        (&clouds, yukawa),
    ];
    cases.into_iter().for_each(|(sample, options)| {
        assert!(matches!(pme::compute(&sample.system(), &options), Err(Error::Unsupported { .. })))
    });
}

#[test]
fn a_wire_thinner_than_the_cutoff_reaches_the_tightest_tolerances() {
    for seed in 0..3 {
        let wire = Sample::melt(7, SKEWED, seed).with_periodicity([false, true, false]);
        assert_meshes_agree(&wire, &Options::new(), 2e-12);
    }
}
