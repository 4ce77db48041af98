//! Gaussian charges of several widths among point charges.

use pme::{Direction, Method, Options, Request, ScaledPair, Solver};
use pme_core::linalg::{self, IDENTITY};
use pme_workspace::sample::Sample;

use crate::derivatives::{assert_derivatives, sample};
use crate::dipoles::{rms, rms_difference};
use crate::{PERIODICITIES, assert_close, assert_within, exact, options};

fn with_widths(sample: &Sample, width: impl Fn(usize) -> f64) -> Sample {
    Sample { widths: Some((0..sample.charges.len()).map(width).collect()), ..sample.clone() }
}

#[test]
fn their_results_are_derivatives_of_the_energy_in_every_periodicity() {
    for periodic in PERIODICITIES {
        let clouds = with_widths(&sample().with_periodicity(periodic), |atom| 0.5 * (atom % 4) as f64);
        assert_derivatives(&clouds, &Options::new());
    }
    let wire = with_widths(&sample().with_periodicity(PERIODICITIES[2]), |atom| 0.5 * (atom % 4) as f64);
    assert_derivatives(&wire.with_dipoles(1.0, 1), &Options::new().self_term(true));
}

/// Water with two wide clouds, one of them on another atom and with a scaled pair.
fn water_with_wide_clouds(periodic: [bool; 3]) -> Sample {
    let mut water = Sample::water(6, 1).with_periodicity(periodic);
    water.positions[3] = water.positions[30];
    water.pairs.push(ScaledPair::new(0, 9, 0.5));
    with_widths(&water, |atom| [3.0, 0.2, 0.0, 2.0].get(atom).copied().unwrap_or_default())
}

#[test]
fn a_wide_cloud_leaves_the_cutoff_short() {
    for periodic in PERIODICITIES {
        let (clouds, physics) = (water_with_wide_clouds(periodic), Options::new().self_term(true));
        let exact = exact(&clouds, &physics);
        let for_points = Sample::water(6, 1).with_periodicity(periodic);
        for (tolerance, smooth) in [(1e-3, false), (1e-6, true), (1e-9, false)] {
            let options = physics.clone().method(Method::Prolate).tolerance(tolerance).smooth(smooth);
            let found = clouds.compute(&options);
            assert_within(&found, &exact, tolerance);
            let cutoffs = [found, for_points.compute(&options)].map(|results| results.plan.parameters.cutoff);
            assert!(cutoffs[0] < 1.5 * cutoffs[1], "{cutoffs:?}");
        }
    }
}

#[test]
fn a_wide_cloud_has_dipoles_virials_by_atom_and_derivatives() {
    for periodic in [PERIODICITIES[0], PERIODICITIES[2]] {
        let (clouds, mesh) = (water_with_wide_clouds(periodic), options(Method::Prolate, 1e-6).smooth(true));
        // A fixed cutoff has to span every cloud.
        let plain = options(Method::Spme, 1e-8).cutoff(36.0).smooth(true);
        let polar = clouds.with_dipoles(0.5, 1);
        assert_within(&polar.compute(&mesh), &polar.compute(&plain), 1e-6);
        let moves: Vec<_> = clouds.positions.iter().map(|position| position.map(f64::sin)).collect();
        let [found, exact] = [mesh, plain].map(|options| {
            let (Sample { positions, charges, cell, .. }, mut virials) = (&clouds, vec![linalg::ZERO; moves.len()]);
            let mut solver = Solver::new(&clouds.system(), &options).unwrap();
            solver.compute(positions, charges, cell, Request::new().atom_virials(&mut virials)).unwrap();
            let change =
                solver.derivative(positions, charges, cell, &Direction::new().positions(&moves).strain(IDENTITY));
            [virials.into_flattened().into_flattened(), change.unwrap().forces.into_flattened()]
        });
        for (found, exact) in found.iter().zip(&exact) {
            assert_close(rms_difference(found, exact, 1) / rms(exact, 1), 0.0, 3e-5);
        }
    }
}

#[test]
fn their_planar_average_is_the_mean_over_probes() {
    for periodic in [[true; 3], [true, true, false]] {
        let clouds = with_widths(&sample().with_periodicity(periodic), |atom| 1.2 + (atom % 3) as f64);
        let (options, [a, b, _]) =
            (Options::new().tolerance(1e-9).external_field([0.0, 0.0, 0.3]), *clouds.cell.vectors());
        let point = |index: i32| [index / 24, index % 24].map(|n| f64::from(n) / 24.0);
        let points: Vec<_> =
            (0..576).map(point).map(|[u, v]| linalg::combine([u, v, 4.0], &[a, b, IDENTITY[2]])).collect();
        let mean = pme::probe(&clouds.system(), &points, &options).unwrap().potentials.iter().sum::<f64>() / 576.0;
        assert_close(pme::planar_average(&clouds.system(), 2, &[4.0], &options).unwrap()[0], mean, 1e-8);
    }
}
