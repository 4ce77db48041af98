//! Terms beside the charges: their virials by atom, several at once, and at positions of their own.

use fastrand::Rng;
use pme::{Method, Options, Request, Solver};
use pme_core::linalg::{self, IDENTITY, Mat3};
use pme_vdw::LongRange;
use pme_workspace::sample::{Sample, signed};

use crate::by_atom::relative_error;
use crate::dipoles::{rms, rms_difference};
use crate::lennard_jones::{bonded, face_centred, solver, step, uncharged, water_terms};
use crate::plain_lennard_jones::Fluid;
use crate::{PERIODICITIES, SKEWED, assert_close, exact, options};

fn virials(solver: &mut Solver, sample: &Sample) -> (Vec<Mat3>, Mat3) {
    let mut virials = vec![linalg::ZERO; sample.charges.len()];
    let request = Request::new().atom_virials(&mut virials).virial();
    let total = solver.compute(&sample.positions, &sample.charges, &sample.cell, request).unwrap().virial;
    (virials, total.unwrap())
}

#[test]
fn each_atom_has_half_of_the_virial_of_its_pairs() {
    let mut rng = Rng::with_seed(1);
    for (seed, periodic) in PERIODICITIES.into_iter().enumerate() {
        let sample = uncharged(Sample::melt(300, SKEWED, seed as u64).with_periodicity(periodic));
        let fluid = bonded(&sample, 7.0, &mut rng);
        let expected = fluid.sum(&sample).atom_virials;
        for tolerance in [1e-4, 1e-10] {
            let mut solver = solver(&sample, &fluid.terms(), &Options::new().tolerance(tolerance));
            let error = relative_error(&virials(&mut solver, &sample).0, &expected, 0.0);
            assert!(error <= tolerance, "{error:e} for {periodic:?}");
        }
    }
}

#[test]
fn each_atom_of_a_crystal_has_the_virial_of_the_lattice_sums() {
    // Σ r⁻¹² and Σ r⁻⁶ of the face-centred lattice, in nearest-neighbour distances.
    let (repulsion, attraction) = (12.131_880_196_5, 14.453_921_043_5);
    let crystal = face_centred(3, 2f64.sqrt());
    let expected = [IDENTITY.map(|row| linalg::scale(row, 8.0 * repulsion - 4.0 * attraction)); 108];
    let terms = Fluid::pure(108, 1.0, 5.1).terms().long_range(LongRange::Mesh);
    let found = virials(&mut solver(&crystal, &terms, &Options::new().tolerance(1e-8)), &crystal).0;
    assert_close(relative_error(&found, &expected, 0.0), 0.0, 1e-6);
}

#[test]
fn the_virials_of_the_atoms_sum_to_the_total_with_charges_and_every_long_range() {
    let water = Sample::water(6, 1);
    for long_range in [LongRange::None, LongRange::Tail, LongRange::Mesh] {
        let mut solver = solver(&water, &water_terms(&water).long_range(long_range), &options(Method::Prolate, 1e-8));
        let (found, total) = virials(&mut solver, &water);
        let mut sum = linalg::ZERO;
        found.iter().for_each(|virial| linalg::add_scaled(&mut sum, 1.0, virial));
        assert_close(relative_error(&[sum], &[total], 0.0), 0.0, 1e-11);
    }
}

#[test]
fn named_terms_add_up_and_each_may_have_its_own_positions() {
    let mut rng = Rng::with_seed(2);
    for periodic in PERIODICITIES {
        let mut sample = Sample::melt(200, SKEWED, 3).with_periodicity(periodic);
        let [at_atoms, at_sites] = [4.0, 3.0].map(|cutoff| bonded(&sample, cutoff, &mut rng));
        let mut solver = solver(&sample, &at_atoms.terms(), &Options::new().tolerance(1e-8));
        // The second of one name takes the place of the first.
        at_atoms.terms().named("sites").add_to(&mut solver).unwrap();
        at_sites.terms().named("sites").add_to(&mut solver).unwrap();
        for _ in 0..4 {
            sample.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.05 * signed(&mut rng));
            let mut sites = sample.clone();
            sites.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.15 * signed(&mut rng));
            solver.set_term_positions("sites", &sites.positions).unwrap();
            let found = step(&mut solver, &sample).unwrap();
            let (mut expected, own) =
                (at_atoms.sum(&sample).plus(&exact(&sample, &Options::new())), at_sites.sum(&sites));
            expected.energy += own.energy;
            linalg::add_scaled(&mut expected.virial, 1.0, &own.virial);
            assert_close(at_atoms.error(&found, &expected), 0.0, 1e-8);
            let [found, expected] = [solver.term_forces("sites").unwrap(), &own.forces].map(<[_]>::as_flattened);
            assert_close(rms_difference(found, expected, 1) / rms(expected, 1), 0.0, 1e-8);
        }
    }
}

#[test]
fn bad_positions_of_terms_are_refused_and_the_solver_stays_usable() {
    let water = Sample::water(4, 1);
    let mut solver = solver(&water, &water_terms(&water).named("oxygen"), &Options::new());
    let before = step(&mut solver, &water).unwrap();
    let refusals = [
        (solver.set_term_positions("carbon", &water.positions), "under the name \"carbon\""),
        (solver.set_term_positions("oxygen", &water.positions[1..]), "191 entries"),
        (solver.set_term_positions("oxygen", &[[f64::NAN; 3]; 192]), "position of atom 0"),
        (solver.term_forces("oxygen").map(drop), "no forces at positions of their own"),
    ];
    for (outcome, cause) in refusals {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(step(&mut solver, &water).unwrap().forces, before.forces);
    solver.set_term_positions("oxygen", &[[0.0; 3]; 192]).unwrap();
    assert!(step(&mut solver, &water).is_err());
    solver.set_term_positions("oxygen", &water.positions).unwrap();
    assert_eq!(step(&mut solver, &water).unwrap().energy, before.energy);
}
