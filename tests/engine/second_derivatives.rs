//! `Solver::derivative` against differences of the direct sum, and the meshes against its own direct sum.

use std::array::from_fn;

use fastrand::Rng;
use pme::{Cell, Derivative, Direction, Kernel, Method, Options, Solver, Surface};
use pme_core::linalg::{self, IDENTITY, Mat3, Vec3, ZERO};
use pme_workspace::crystals::crystal;
use pme_workspace::sample::{Sample, normal};

use crate::derivatives::sample;
use crate::dipoles::{rms, rms_difference};
use crate::{METHODS, PERIODICITIES, SKEWED, assert_close, exact, options};

struct Change {
    positions: Vec<Vec3>,
    charges: Vec<f64>,
    strain: Mat3,
}

impl Change {
    /// With these `sizes` of its three parts.
    fn random(atoms: usize, sizes: [f64; 3], rng: &mut Rng) -> Self {
        Self {
            positions: (0..atoms).map(|_| from_fn(|_| sizes[0] * normal(rng))).collect(),
            charges: (0..atoms).map(|_| sizes[1] * normal(rng)).collect(),
            strain: from_fn(|_| from_fn(|_| sizes[2] * normal(rng))),
        }
    }

    fn direction(&self) -> Direction<'_> {
        Direction::new().positions(&self.positions).charges(&self.charges).strain(self.strain)
    }

    fn derivative(&self, sample: &Sample, options: &Options) -> Derivative {
        let mut solver = Solver::new(&sample.system(), options).unwrap();
        solver.derivative(&sample.positions, &sample.charges, &sample.cell, &self.direction()).unwrap()
    }

    fn differences(&self, sample: &Sample, options: &Options) -> Derivative {
        const STEP: f64 = 1e-3;
        let mut sum = Derivative::default();
        (sum.forces, sum.potentials) = (vec![[0.0; 3]; sample.charges.len()], vec![0.0; sample.charges.len()]);
        for (t, weight) in
            [(-2.0, 1.0), (-1.0, -8.0), (1.0, 8.0), (2.0, -1.0)].map(|(t, weight)| (t * STEP, weight / (12.0 * STEP)))
        {
            let mut moved = sample.mapped(&linalg::sum_of([(1.0, &IDENTITY), (t, &self.strain)]));
            for atom in 0..sample.charges.len() {
                moved.positions[atom] = linalg::add(moved.positions[atom], linalg::scale(self.positions[atom], t));
                moved.charges[atom] += t * self.charges[atom];
            }
            let results = exact(&moved, options);
            sum.energy += weight * results.energy;
            linalg::add_scaled(&mut sum.virial, weight, &results.virial);
            for atom in 0..sample.charges.len() {
                sum.forces[atom] = linalg::add(sum.forces[atom], linalg::scale(results.forces[atom], weight));
                sum.potentials[atom] += weight * results.potentials[atom];
            }
        }
        sum
    }
}

/// Each result is within `error` of its own rms.
#[track_caller]
fn assert_agree(found: &Derivative, exact: &Derivative, error: f64) {
    let parts = |change: &Derivative| {
        [change.forces.as_flattened(), &change.potentials, change.virial.as_flattened()].map(<[f64]>::to_vec)
    };
    let errors: Vec<f64> = parts(found)
        .iter()
        .zip(parts(exact))
        .map(|(found, exact)| rms_difference(found, &exact, 1) / rms(&exact, 1))
        .collect();
    assert!(errors.iter().all(|&found| found <= error), "{errors:?} exceeds {error:e}");
}

#[test]
fn every_method_matches_differences_for_every_kernel_and_boundary() {
    let (mut rng, points) = (Rng::with_seed(1), sample());
    let clouds = |width: fn(i32) -> f64| Sample { widths: Some((0..21).map(width).collect()), ..points.clone() };
    let mut cases = PERIODICITIES.map(|periodic| (points.with_periodicity(periodic), Options::new())).to_vec();
    for periodic in PERIODICITIES {
        cases.push((clouds(|atom| 0.3 * f64::from(atom % 3)).with_periodicity(periodic), Options::new()));
        cases.push((clouds(|_| 1.2).with_periodicity(periodic), Options::new().self_term(true)));
    }
    cases.extend(
        [Surface::Planar, Surface::Sphere { dielectric: 3.0 }]
            .map(|surface| (points.clone(), Options::new().surface(surface))),
    );
    cases.extend(
        [Kernel::Yukawa { kappa: 0.3 }, Kernel::Dispersion]
            .map(|kernel| (points.clone(), Options::new().kernel(kernel))),
    );
    cases.push((points.clone(), Options::new().units(pme::Units::EvAngstrom)));
    cases.push((points.clone(), Options::new().external_field([0.1, -0.2, 0.05])));
    for (index, (sample, physics)) in cases.into_iter().enumerate() {
        let change = Change::random(21, [0.5, 0.3, 0.2], &mut rng);
        let differences = change.differences(&sample, &physics);
        for method in METHODS {
            println!("case {index}, {method:?}");
            let found = change.derivative(&sample, &physics.clone().method(method).tolerance(1e-8).smooth(true));
            assert_agree(&found, &differences, 3e-7);
            assert_close(found.energy, differences.energy, 3e-7 * rms(&differences.potentials, 1));
        }
        let once = pme::derivative_batch(&[sample.system()], &[change.direction()], &physics.tolerance(1e-8)).unwrap();
        assert_agree(&once[0], &differences, 3e-7);
    }
}

fn sweep(seeds: impl Iterator<Item = u64>) {
    for seed in seeds {
        let mut rng = Rng::with_seed(seed);
        let base = match rng.usize(..3) {
            0 => Sample::water(rng.usize(2..5), seed),
            1 => crystal(["wurtzite", "rutile"][rng.usize(..2)], [2, 2, rng.usize(1..4)]),
            _ => Sample::melt(rng.usize(8..150), SKEWED, seed),
        };
        let sample = base.with_periodicity(PERIODICITIES[rng.usize(..4)]);
        let sizes = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.5, 0.3]][rng.usize(..4)];
        let change = Change::random(sample.charges.len(), sizes, &mut rng);
        let exact = change.derivative(&sample, &options(Method::Direct, 1e-11).smooth(true).measure(false));
        for method in METHODS {
            let tolerance = 0.1f64.powf(3.0 + 5.0 * rng.f64());
            println!("seed {seed}, {method:?}, sizes {sizes:?}");
            assert_agree(
                &change.derivative(&sample, &options(method, tolerance).smooth(true)),
                &exact,
                30.0 * tolerance,
            );
            let once = pme::derivative_batch(&[sample.system()], &[change.direction()], &options(method, tolerance));
            assert_agree(&once.unwrap()[0], &exact, 30.0 * tolerance);
            let unmeasured = options(Method::Auto, tolerance).measure(false);
            let once = pme::derivative_batch(&[sample.system()], &[change.direction()], &unmeasured);
            assert_agree(&once.unwrap()[0], &exact, 30.0 * tolerance);
        }
    }
}

#[test]
fn it_is_within_thirty_tolerances() {
    sweep(0..12);
}

/// Under this strain, the terms of the virial's change nearly cancel, which SPME's estimate has to allow for.
#[test]
fn a_change_of_the_virial_that_nearly_cancels_is_within_thirty_tolerances() {
    sweep(83..84);
}

#[test]
#[ignore = "takes some minutes"]
fn it_is_within_thirty_tolerances_on_many_more_systems() {
    sweep(crate::share_of(12..160));
}

#[test]
fn it_says_when_it_cannot_keep_that() {
    let slab = Sample::water(12, 1).with_periodicity([true, true, false]);
    let keeps = |tolerance: f64, frozen: bool| {
        let mut solver = Solver::new(&slab.system(), &options(Method::Prolate, tolerance).smooth(true)).unwrap();
        solver.freeze(frozen);
        let across = Direction::new().strain([[0.0; 3], [0.0; 3], [0.0, 0.0, 1.0]]);
        let found = solver.derivative(&slab.positions, &slab.charges, &slab.cell, &across).unwrap();
        assert_eq!(found.keeps_tolerance, solver.plan().keeps_tolerance());
        found.keeps_tolerance
    };
    // This direction needs a tighter plan, which a frozen solver may not make, and which does not exist below 1e-12.
    assert_eq!([keeps(1e-5, false), keeps(1e-5, true), keeps(1e-12, false)], [true, false, false]);
}

#[test]
fn long_waves_and_plans_that_are_nested_or_not_smooth_keep_that_too() {
    let mut rng = Rng::with_seed(3);
    let (water, mut scattered) = (Sample::water(11, 1), Sample::water(9, 2).with_periodicity([false; 3]));
    scattered.append(&Sample::water(2, 3), [300.0, 0.0, 0.0]);
    let mut wave = Change::random(water.charges.len(), [0.0; 3], &mut rng);
    for (change, position) in wave.positions.iter_mut().zip(&water.positions) {
        *change = [(std::f64::consts::TAU * water.cell.fractional(*position)[0]).sin(), 0.3, 0.0];
    }
    let cases = [
        (wave, water.clone(), true),
        (Change::random(water.charges.len(), [0.0, 0.0, 1.0], &mut rng), water.with_periodicity([false; 3]), true),
        (Change::random(water.charges.len(), [1.0; 3], &mut rng), water, false),
        (Change::random(scattered.charges.len(), [1.0, 1.0, 0.0], &mut rng), scattered, true),
    ];
    for (change, sample, smooth) in cases {
        let exact = change.derivative(&sample, &options(Method::Direct, 1e-6).smooth(true).measure(false));
        assert_agree(&change.derivative(&sample, &options(Method::Prolate, 1e-4).smooth(smooth)), &exact, 3e-3);
    }
}

#[test]
fn the_hessian_is_symmetric_and_a_translation_changes_nothing() {
    let (mut rng, water) = (Rng::with_seed(4), Sample::water(6, 1));
    let mut solver = Solver::new(&water.system(), &options(Method::Prolate, 1e-3).smooth(true)).unwrap();
    let mut along =
        |direction: Direction| solver.derivative(&water.positions, &water.charges, &water.cell, &direction).unwrap();
    let [a, b] = [(); 2].map(|()| Change::random(648, [1.0, 1.0, 0.0], &mut rng));
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let [ab, ba] = [(&a, &b), (&b, &a)].map(|(left, right)| {
        let change = along(right.direction());
        dot(&left.charges, &change.potentials) - dot(left.positions.as_flattened(), change.forces.as_flattened())
    });
    assert_close(ab, ba, 1e-10 * ab.abs());
    assert!(
        along(Direction::new().positions(&[[0.3, 1.0, -2.0]; 648])).forces.as_flattened().iter().all(|&x| x == 0.0)
    );
}

#[test]
fn without_charges_only_the_potentials_change_and_bad_directions_are_refused() {
    let empty = Sample::new([[0.0; 3], [2.0, 0.0, 0.0]], [0.0; 2], Cell::open());
    let mut solver = Solver::new(&empty.system(), &Options::new()).unwrap();
    let mut along = |direction: Direction| solver.derivative(&empty.positions, &empty.charges, &empty.cell, &direction);
    for (direction, cause) in [
        (Direction::new().charges(&[1.0]), "changes of the charges"),
        (Direction::new().positions(&[[0.0; 3], [f64::INFINITY; 3]]), "change of the position of atom 1"),
        (Direction::new().strain([[f64::NAN; 3]; 3]), "strain"),
    ] {
        let message = along(direction).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let change = along(Direction::new().charges(&[1.0, 3.0])).unwrap();
    assert_eq!((change.potentials, change.forces, change.virial), (vec![1.5, 0.5], vec![[0.0; 3]; 2], ZERO));
}
