//! An absolute bound on the force error holds whatever the charges and the forces do.

use pme::{Method, Options, Precision, Results, Solver, Units};
use pme_core::linalg;
use pme_workspace::sample::Sample;

use crate::dipoles::rms;
use crate::lennard_jones::{solver, step, water_terms};
use crate::{PERIODICITIES, SKEWED, exact};

fn force_error(found: &Results, exact: &Results) -> f64 {
    let errors = found.forces.iter().zip(&exact.forces).map(|(&found, &exact)| linalg::sub(found, exact));
    (errors.map(|error| linalg::dot(error, error)).sum::<f64>() / exact.forces.len() as f64).sqrt()
}

fn with_charges_times(sample: &Sample, factor: f64) -> Sample {
    Sample { charges: sample.charges.iter().map(|charge| factor * charge).collect(), ..sample.clone() }
}

#[test]
fn the_bound_holds_in_any_units_and_boundaries_and_is_not_needlessly_tight() {
    let (water, crystal) = (Sample::water(7, 1), Sample::rock_salt(8, 2.8, 0.02, 1));
    let samples = PERIODICITIES.map(|periodic| water.with_periodicity(periodic));
    for (index, sample) in samples.into_iter().chain([crystal, Sample::plummer(2000, 1)]).enumerate() {
        let physics = Options::new().units(Units::KcalMolAngstrom).permittivity(2.0);
        let exact = exact(&sample, &physics);
        // The core of the Plummer sphere has forces so large that this exceeds the last bound.
        let resolved = 1e-10 * rms(exact.forces.as_flattened(), exact.forces.len());
        for bound in [3e-2, 1e-4, 1e-7] {
            let options = physics.clone().method(Method::Prolate).force_error(bound);
            for found in [sample.compute(&options), pme::compute(&sample.system(), &options).unwrap()] {
                let error = force_error(&found, &exact);
                assert!(error <= bound.max(resolved), "case {index}: {error:e} for {bound:e}");
                assert!(index > 0 || error > 0.1 * bound, "{error:e} for {bound:e}");
                assert!(found.errors_against(&exact).unwrap().energy <= found.plan.tolerance);
            }
        }
    }
}

#[test]
fn the_bound_holds_as_charges_are_raised_and_as_a_box_fills() {
    let (full, options) = (Sample::melt(600, SKEWED, 3), Options::new().method(Method::Spme).force_error(1e-4));
    let few = Sample::new(&full.positions[..20], &full.charges[..20], full.cell);
    let mut solver = Solver::new(&with_charges_times(&few, 0.01).system(), &options).unwrap();
    for sample in [0.01, 1.0].map(|factor| with_charges_times(&few, factor)).into_iter().chain([full.clone()]) {
        solver.replace_system(&sample.system()).unwrap();
        assert!(force_error(&step(&mut solver, &sample).unwrap(), &exact(&sample, &Options::new())) <= 1e-4);
    }
    for raised in (1..=12).map(|power| with_charges_times(&full, 1.3f64.powi(power))) {
        assert!(force_error(&step(&mut solver, &raised).unwrap(), &exact(&raised, &Options::new())) <= 1e-4);
    }
}

#[test]
fn a_clash_keeps_the_bound_and_leaves_no_slow_plan() {
    let (water, bound) = (Sample::water(7, 2), 1e-4);
    let mut clash = water.clone();
    clash.positions[3] = linalg::add(clash.positions[0], [0.6, 0.0, 0.0]);
    clash.positions[7] = linalg::add(clash.positions[10], [0.0, 0.01, 0.0]);
    let (terms, options) = (water_terms(&water), Options::new().method(Method::Prolate).force_error(bound));
    let (mut bounded, mut tight) =
        (solver(&clash, &terms, &options), solver(&clash, &terms, &Options::new().tolerance(1e-12)));
    for (sample, precision) in [(&clash, Precision::Double), (&water, Precision::Single)] {
        let found = step(&mut bounded, sample).unwrap();
        assert!(force_error(&found, &step(&mut tight, sample).unwrap()) <= bound);
        assert_eq!(found.plan.parameters.precision, precision);
    }
    assert_eq!(bounded.plan().parameters, water.compute(&options).plan.parameters);
}

#[test]
fn a_host_gets_its_long_range_part_within_the_bound() {
    let (water, host) = (Sample::water(7, 3), Options::new().long_range_only(8.0).alpha(0.45));
    let tight = water.compute(&host.clone().tolerance(1e-8).mesh([72; 3]).width(10));
    let found = water.compute(&host.force_error(1e-4));
    assert!(force_error(&found, &tight) <= 1e-4);
}

#[test]
fn a_bad_bound_is_refused() {
    let water = Sample::water(3, 1);
    for bound in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        let error = Solver::new(&water.system(), &Options::new().force_error(bound)).unwrap_err();
        assert!(error.to_string().contains("force error"), "{error}");
    }
}
