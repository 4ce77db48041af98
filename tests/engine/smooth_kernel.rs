//! Gaussian charges of one width, whose law erf(r/√2σ)/r needs no pair sum.

use std::f64::consts::{PI, SQRT_2};

use pme::{Cell, Method, Options, Solver};
use pme_workspace::sample::Sample;

use crate::derivatives::{assert_derivatives, assert_derivatives_at, sample};
use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, assert_within, exact, options};

fn smeared(sample: &Sample, sigma: f64) -> Sample {
    Sample { widths: Some(vec![sigma / SQRT_2; sample.charges.len()]), ..sample.clone() }
}

#[test]
fn two_clouds_have_the_error_function_and_their_own_terms() {
    let pair = smeared(&Sample::new([[0.0; 3], [0.0, 1.5 * SQRT_2, 0.0]], [2.0, -3.0], Cell::open()), 1.5);
    let (between, own) = (-6.0 * 0.8427007929497149 / (1.5 * SQRT_2), 13.0 / (1.5 * (2.0 * PI).sqrt()));
    for method in METHODS {
        assert_close(pair.compute(&options(method, 1e-9)).energy, between, 1e-8);
        assert_close(pair.compute(&options(method, 1e-9).self_term(true)).energy, between + own, 1e-8);
    }
}

#[test]
fn a_large_system_has_no_pair_sum_and_agrees_with_one() {
    for periodic in PERIODICITIES {
        let clouds = smeared(&Sample::water(8, 1).with_periodicity(periodic), 2.2);
        let exact = clouds.compute(&options(Method::Spme, 1e-8).cutoff(18.0));
        for found in [clouds.compute(&Options::new()), clouds.compute(&Options::new().smooth(true))] {
            assert_eq!(found.plan.parameters.cutoff, 0.0);
            assert_within(&found, &exact, 1e-5);
        }
    }
}

#[test]
fn small_ones_with_scaled_pairs_and_dipoles_keep_the_tolerance() {
    for periodic in PERIODICITIES {
        for dipole in [None, Some(1.0)] {
            let mut points = Sample::melt(60, SKEWED, 2).with_periodicity(periodic);
            points.pairs = sample().pairs;
            let clouds = smeared(&dipole.map_or(points.clone(), |length| points.with_dipoles(length, 1)), 2.5);
            // A given α keeps the pair sum.
            let exact = exact(&clouds, &Options::new().alpha(0.2).self_term(true));
            for (method, tolerance) in METHODS.into_iter().flat_map(|method| [(method, 1e-3), (method, 1e-7)]) {
                let options = options(method, tolerance).self_term(true);
                let found = clouds.compute(&options);
                // Open axes pad the mesh, and for so few atoms a pair sum with a tiny mesh is then often the cheaper plan.
                assert!(found.plan.parameters.cutoff == 0.0 || periodic != [true; 3], "{:?}", found.plan);
                assert_within(&found, &exact, tolerance);
                assert_within(&pme::compute(&clouds.system(), &options).unwrap(), &exact, tolerance);
            }
        }
    }
}

#[test]
fn their_results_are_derivatives_of_the_energy() {
    for periodic in PERIODICITIES {
        for sigma in [0.5, 2.0] {
            assert_derivatives(&smeared(&sample().with_periodicity(periodic), sigma), &Options::new().self_term(true));
        }
    }
    // The forces of wide dipoles are so small that rounding keeps SPME from 1e-11. The bounds are the same.
    for (sigma, tolerance) in [(0.8, 1e-11), (2.0, 2e-10)] {
        let clouds = smeared(&sample().with_dipoles(1.0, 1), sigma);
        assert_derivatives_at(&clouds, &Options::new().self_term(true), tolerance);
    }
}

#[test]
fn a_plan_without_pairs_ends_when_the_widths_change() {
    let melt = Sample::melt(60, SKEWED, 2);
    let mut solver = Solver::new(&smeared(&melt, 2.5).system(), &options(Method::Prolate, 1e-5)).unwrap();
    let narrower = smeared(&melt, 1.0);
    solver.replace_system(&narrower.system()).unwrap();
    let found = solver.compute_all(&melt.positions, &melt.charges, &melt.cell).unwrap();
    assert_within(&found, &exact(&narrower, &Options::new()), 1e-5);
}
