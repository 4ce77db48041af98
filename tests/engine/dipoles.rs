//! Point dipoles: the direct sum against pairs of charges and the Lorentz field, and the meshes against the direct sum.

use std::f64::consts::PI;

use fastrand::Rng;
use pme::{Kernel, Method, Options, Request, Results, ScaledPair, Solver, Surface};
use pme_core::linalg::{self, Vec3};
use pme_workspace::crystals::crystal;
use pme_workspace::sample::{Sample, cubic, direction};

use crate::derivatives::{assert_derivatives, sample};
use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, assert_within, exact, options};

pub fn rms(values: &[f64], atoms: usize) -> f64 {
    (linalg::sum_of_squares(values) / atoms as f64).sqrt()
}

pub fn rms_difference(found: &[f64], exact: &[f64], atoms: usize) -> f64 {
    rms(&found.iter().zip(exact).map(|(found, exact)| found - exact).collect::<Vec<_>>(), atoms)
}

fn fields(results: &Results) -> &[f64] {
    results.fields.as_ref().unwrap().as_flattened()
}

fn gradients(results: &Results) -> &[f64] {
    results.field_gradients.as_ref().unwrap().as_flattened().as_flattened()
}

/// The errors of the fields and of their gradients, on the scales of the tolerance.
fn field_errors(found: &Results, exact: &Results) -> [f64; 2] {
    let (atoms, spacing) = (exact.forces.len(), exact.plan.spacing);
    let unit_field =
        (exact.plan.scales.potential / spacing).min((exact.plan.scales.energy / atoms as f64 / spacing.powi(3)).sqrt());
    [(fields as fn(&Results) -> &[f64], 0.1 * unit_field), (gradients, unit_field / spacing)]
        .map(|(of, floor)| rms_difference(of(found), of(exact), atoms) / rms(of(exact), atoms).max(floor))
}

#[track_caller]
pub fn assert_all_within(found: &Results, exact: &Results, tolerance: f64) {
    assert_within(found, exact, tolerance);
    let errors = field_errors(found, exact);
    assert!(
        errors[0] <= tolerance && errors[1] <= 30.0 * tolerance,
        "{errors:?} at {tolerance:e} with {:?}",
        found.plan
    );
}

/// Each atom as three charges in a row, `gap` times its dipole apart, which do not see each other.
fn as_charges(sample: &Sample, gap: f64) -> Sample {
    let mut charges = Sample::new([], [], sample.cell);
    for (atom, (&position, &dipole)) in sample.positions.iter().zip(sample.dipoles.as_ref().unwrap()).enumerate() {
        charges.positions.extend([0.0, gap, -gap].map(|step| linalg::add(position, linalg::scale(dipole, step))));
        charges.charges.extend([sample.charges[atom], 0.5 / gap, -0.5 / gap]);
        charges.pairs.extend([(0, 1), (0, 2), (1, 2)].map(|(i, j)| ScaledPair::excluded(3 * atom + i, 3 * atom + j)));
    }
    for &ScaledPair { atoms: [i, j], scale, .. } in &sample.pairs {
        charges.pairs.extend((0..9).map(|part| ScaledPair::new(3 * i + part / 3, 3 * j + part % 3, scale)));
    }
    charges.widths = sample.widths.as_ref().map(|widths| widths.iter().flat_map(|&width| [width; 3]).collect());
    charges
}

fn physics() -> Vec<(Sample, Options)> {
    let polar = sample().with_dipoles(0.8, 4);
    let clouds = Sample { widths: Some((0..21).map(|atom| 0.4 * f64::from(atom % 3)).collect()), ..polar.clone() };
    let surfaces = [Surface::Planar, Surface::Sphere { dielectric: 2.0 }]
        .map(|surface| (polar.clone(), Options::new().surface(surface)));
    let shapes = PERIODICITIES.map(|periodic| (polar.with_periodicity(periodic), Options::new()));
    shapes.into_iter().chain(surfaces).chain([(clouds, Options::new())]).collect()
}

#[test]
fn a_dipole_is_the_limit_of_two_charges() {
    for (sample, options) in physics() {
        let (found, limit) = (exact(&sample, &options), exact(&as_charges(&sample, 1e-3), &options));
        assert_close(found.energy, limit.energy, 2e-6 * found.plan.scales.energy);
        for (atom, forces) in limit.forces.chunks(3).enumerate() {
            let dipole = sample.dipoles.as_ref().unwrap()[atom];
            let (force, couple) =
                (linalg::combine([1.0; 3], &forces.try_into().unwrap()), linalg::sub(forces[1], forces[2]));
            for k in 0..3 {
                assert_close(found.forces[atom][k], force[k], 2e-5);
                assert_close(found.fields.as_ref().unwrap()[atom][k], 1e-3 * couple[k], 1e-5);
                assert_close(found.torques.as_ref().unwrap()[atom][k], 1e-3 * linalg::cross(dipole, couple)[k], 1e-5);
            }
            assert_close(found.potentials[atom], limit.potentials[3 * atom], 1e-5);
        }
    }
}

#[test]
fn a_cubic_lattice_has_the_lorentz_field_within_a_conductor_and_none_in_vacuum() {
    let (dipole, edge) = ([0.3, -0.4, 1.2], 2.0f64);
    let sites = Sample::rock_salt(3, edge, 0.0, 0);
    let lattice = Sample { charges: vec![0.0; 27], dipoles: Some(vec![dipole; 27]), ..sites };
    for method in METHODS {
        for (surface, factor) in [(Surface::Conducting, 4.0 * PI / 3.0), (Surface::Sphere { dielectric: 1.0 }, 0.0)] {
            let results = lattice.compute(&options(method, 1e-9).surface(surface));
            let lorentz = linalg::scale(dipole, factor / edge.powi(3));
            assert!(rms_difference(fields(&results), [lorentz; 27].as_flattened(), 27) < 1e-9);
            assert_close(results.energy, -13.5 * linalg::dot(dipole, lorentz), 1e-8);
        }
    }
}

#[test]
fn forces_potentials_and_virial_are_derivatives_of_the_energy() {
    physics().iter().for_each(|(sample, options)| assert_derivatives(sample, options));
}

#[test]
fn field_gradients_are_differences_of_the_field_and_need_no_dipoles() {
    for periodic in PERIODICITIES {
        let mut sample = sample().with_periodicity(periodic);
        sample.charges[5] = 0.0;
        let mut solver = Solver::new(&sample.system(), &Options::new().tolerance(1e-10)).unwrap();
        let (mut gradients, mut fields) = (vec![linalg::ZERO; 21], vec![[0.0; 3]; 21]);
        solver
            .compute(&sample.positions, &sample.charges, &sample.cell, Request::new().field_gradients(&mut gradients))
            .unwrap();
        for axis in 0..3 {
            let [below, above]: [Vec3; 2] = [-1e-3, 1e-3].map(|step| {
                let mut positions = sample.positions.clone();
                positions[5][axis] += step;
                solver.compute(&positions, &sample.charges, &sample.cell, Request::new().fields(&mut fields)).unwrap();
                fields[5]
            });
            (0..3).for_each(|k| assert_close(gradients[5][axis][k], (above[k] - below[k]) / 2e-3, 1e-6));
        }
    }
}

/// A melt, water or a crystal, with dipoles from weak to alone, random or aligned.
fn random_system(rng: &mut Rng) -> Sample {
    let base = match rng.usize(..4) {
        0 => Sample::water(rng.usize(2..5), rng.u64(..)),
        1 => crystal(["rock salt", "wurtzite"][rng.usize(..2)], [2, 2, rng.usize(1..4)]),
        _ => Sample::melt(rng.usize(2..150), SKEWED, rng.u64(..)),
    };
    let periodic = PERIODICITIES[rng.usize(..4)];
    let mut sample = base.with_periodicity(periodic).with_dipoles([0.0, 0.03, 0.3, 3.0][rng.usize(..4)], rng.u64(..));
    if rng.usize(..4) == 0 {
        sample.dipoles = Some(vec![direction(rng); sample.charges.len()]);
        sample.charges.iter_mut().for_each(|charge| *charge *= 0.0);
    }
    sample
}

fn sweep(seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let sample = random_system(&mut rng);
        let exact = exact(&sample, &Options::new());
        for method in METHODS {
            let tolerance = 0.1f64.powf(2.0 + 7.0 * rng.f64());
            let options = options(method, tolerance).smooth(rng.usize(..4) == 0);
            println!("seed {seed}, {method:?}");
            assert_all_within(&sample.compute(&options), &exact, tolerance);
            assert_all_within(&pme::compute(&sample.system(), &options).unwrap(), &exact, tolerance);
        }
    }
}

#[test]
fn every_method_keeps_the_tolerance() {
    sweep(0..16);
}

#[test]
#[ignore = "takes some minutes"]
fn every_method_keeps_the_tolerance_on_many_more_systems() {
    sweep(crate::share_of(16..200));
}

#[test]
fn a_kept_solver_follows_dipoles_that_grow_and_align() {
    let mut sample = Sample::water(7, 1);
    let mut solver = Solver::new(&sample.system(), &options(Method::Prolate, 1e-4)).unwrap();
    let random = sample.with_dipoles(1.0, 2).dipoles.unwrap();
    for (length, alignment) in [(0.0, 0.0), (0.02, 0.0), (0.1, 0.0), (0.11, 0.0), (0.5, 0.0), (0.0, 0.5), (3.0, 0.0)] {
        let dipoles: Vec<Vec3> =
            random.iter().map(|&unit| linalg::add(linalg::scale(unit, length), [alignment, 0.0, 0.0])).collect();
        solver.set_dipoles(&dipoles).unwrap();
        sample.dipoles = Some(dipoles);
        let found = solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
        assert_all_within(&found, &exact(&sample, &Options::new()), 1e-4);
    }
    assert!(solver.plan().revision < 6);
}

#[test]
fn a_request_for_field_gradients_leaves_the_other_steps_alone_even_if_frozen() {
    let mut droplet = Sample::water(9, 2).with_periodicity([false; 3]);
    droplet.append(&Sample::water(2, 3), [300.0, 0.0, 0.0]);
    let Sample { positions, charges, cell, .. } = &droplet;
    let exact = exact(&droplet.with_dipoles(0.0, 0), &Options::new());
    for frozen in [false, true] {
        let mut solver = Solver::new(&droplet.system(), &options(Method::Prolate, 1e-5)).unwrap();
        solver.freeze(frozen);
        let (before, mut found) =
            (solver.compute_all(positions, charges, cell).unwrap(), vec![linalg::ZERO; charges.len()]);
        solver.compute(positions, charges, cell, Request::new().field_gradients(&mut found)).unwrap();
        let error =
            rms_difference(found.as_flattened().as_flattened(), gradients(&exact), 1) / rms(gradients(&exact), 1);
        assert_close(error, 0.0, 30.0 * 1e-5);
        let after = solver.compute_all(positions, charges, cell).unwrap();
        assert!(before.plan.parameters.levels > Some(1));
        assert_eq!((after.plan.revision, after.plan.parameters), (0, before.plan.parameters));
        assert_eq!(after.forces, before.forces);
    }
}

#[test]
fn threads_change_no_bit_and_probes_see_dipoles() {
    let sample = Sample::water(13, 1).with_dipoles(0.2, 1);
    let [one, two] = [1, 2].map(|threads| sample.compute(&Options::new().tolerance(1e-4).threads(threads)));
    assert!(one.forces == two.forces && one.field_gradients == two.field_gradients && one.virial == two.virial);

    let lone = Sample { dipoles: Some(vec![[0.0, 0.0, 3.0]]), ..Sample::new([[0.0; 3]], [0.0], pme::Cell::open()) };
    let probes = pme::probe(&lone.system(), &[[0.0, 0.0, 2.0]], &Options::new()).unwrap();
    assert_eq!((probes.potentials[0], probes.fields[0]), (0.75, [0.0, 0.0, 0.75]));
}

#[test]
fn what_has_no_sum_with_dipoles_is_refused_by_name() {
    let sample = sample().with_dipoles(1.0, 1);
    let (system, plain) = (sample.system(), Options::new());
    let mut solver = Solver::new(&system, &plain).unwrap();
    let (positions, charges) = (&sample.positions, &sample.charges);
    let touching = Sample { dipoles: Some(vec![[1.0; 3]; 2]), ..Sample::new([[1.0; 3]; 2], [0.0; 2], cubic(5.0)) };
    let refusals = [
        (Solver::new(&system, &plain.clone().kernel(Kernel::Dispersion)).map(drop), "dispersion kernel with dipoles"),
        (Solver::new(&system, &plain.clone().long_range_only(4.0)).map(drop), "alone with dipoles"),
        (pme::group_energies(&system, &[0; 21], 1, &plain).map(drop), "dipoles with group energies"),
        (pme::interaction_matrix(&system, &plain).map(drop), "dipoles with the interaction matrix"),
        (pme::planar_average(&system, 0, &[0.0], &plain).map(drop), "dipoles with an exact planar average"),
        (
            solver.derivative(positions, charges, &sample.cell, &pme::Direction::new()).map(drop),
            "dipoles with a derivative",
        ),
        (solver.set_dipoles(&[[0.0; 3]; 20]), "dipoles"),
        (solver.set_dipoles(&[[0.0, f64::NAN, 0.0]; 21]), "dipole of atom 0"),
        (pme::compute(&touching.system(), &plain).map(drop), "atoms 0 and 1"),
    ];
    for (outcome, cause) in refusals {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert_eq!(solver.compute_all(positions, charges, &sample.cell).unwrap().forces, sample.compute(&plain).forces);
}
