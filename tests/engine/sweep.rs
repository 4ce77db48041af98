//! The tolerance on random systems.

use fastrand::Rng;
use pme::{Kernel, Method, Options, ScaledPair};
use pme_core::linalg;
use pme_workspace::sample::{Sample, rotation, signed};

use crate::promise::{Answers, Truth};
use crate::{METHODS, PERIODICITIES, SKEWED, assert_within, exact, options};

fn random_sample(rng: &mut Rng) -> Sample {
    let atoms = [1, 2, 7, 40, 150][rng.usize(..5)];
    let edge = 3.0 * (atoms as f64).cbrt();
    let vectors = std::array::from_fn(|row| {
        let length = edge * 2f64.powf(signed(rng));
        std::array::from_fn(|column| {
            if column == row {
                length
            } else if column < row {
                edge * signed(rng)
            } else {
                0.0
            }
        })
    });
    let handed = rotation(rng).map(|row| linalg::scale(row, if rng.bool() { 1.0 } else { -1.0 }));
    let mut sample = Sample::melt(atoms, vectors, rng.u64(..)).mapped(&handed);
    let net = if rng.bool() { 0.0 } else { 0.3 };
    sample.charges.iter_mut().for_each(|charge| *charge = *charge * (0.2 + rng.f64()) + net);
    sample.pairs = (1..atoms)
        .step_by(3)
        .map(|atom| ScaledPair::new(rng.usize(..atom), atom, [0.0, 0.5][rng.usize(..2)]))
        .collect();
    sample
}

fn sweep(seed: u64, cases: usize, mut vary: impl FnMut(&mut Rng, &mut Sample) -> Options) {
    let mut rng = Rng::with_seed(seed);
    for case in 0..cases {
        let mut sample = random_sample(&mut rng);
        let options = vary(&mut rng, &mut sample);
        let (exact, tolerance) = (exact(&sample, &options), 0.1f64.powi(2 + case as i32 % 11).clamp(1e-12, 1e-2));
        let power = (exact.plan.scales.virial / exact.plan.scales.energy).round() as i32;
        let truth = Truth::new(&sample, power, Answers::of(&exact));
        for method in METHODS.into_iter().chain([Method::Auto]) {
            let found = pme::compute(&sample.system(), &options.clone().method(method).tolerance(tolerance));
            // Where the force on a lone charge is zero by symmetry, 1e-12 of its scale is below a mesh's rounding.
            let is_below_rounding =
                sample.charges.len() == 1 && tolerance < 2e-12 && matches!(method, Method::Spme | Method::Prolate);
            if is_below_rounding && matches!(found, Err(pme::Error::ToleranceNotMet { .. })) {
                continue;
            }
            let found = found.unwrap_or_else(|error| panic!("case {case}, {method}: {error}"));
            let error = truth.largest_error(&Answers::of(&found));
            assert!(
                error <= tolerance,
                "case {case}: {error:e} exceeds {tolerance:e} with {:?}",
                found.plan.parameters
            );
        }
    }
}

#[test]
fn in_bulk() {
    sweep(1, 66, |_, _| Options::new());
}

#[test]
fn without_measuring() {
    sweep(2, 33, |_, _| Options::new().measure(false));
}

#[test]
fn with_open_axes() {
    sweep(3, 44, |rng, sample| {
        let mut periodic = PERIODICITIES[rng.usize(1..4)];
        periodic.rotate_left(rng.usize(..3));
        *sample = sample.with_periodicity(periodic);
        Options::new()
    });
}

#[test]
fn with_other_kernels() {
    sweep(4, 44, |rng, sample| match rng.usize(..3) {
        0 => Options::new().kernel(Kernel::Yukawa { kappa: 10f64.powf(1.5 * signed(rng) - 1.0) }),
        1 => {
            sample.charges.iter_mut().for_each(|charge| *charge = charge.abs());
            Options::new().kernel(Kernel::Dispersion)
        }
        _ => {
            sample.widths = Some(sample.charges.iter().map(|_| (1.2 * rng.f64() - 0.2).max(0.0)).collect());
            Options::new()
        }
    });
}

#[test]
fn results_do_not_depend_on_alpha() {
    for periodic in PERIODICITIES {
        let sample = Sample::melt(31, SKEWED, 5).with_periodicity(periodic);
        let exact = exact(&sample, &Options::new());
        for (method, alpha) in
            [Method::Direct, Method::Spme].into_iter().flat_map(|method| [0.15, 0.4, 0.9].map(|alpha| (method, alpha)))
        {
            assert_within(&sample.compute(&options(method, 1e-10).alpha(alpha)), &exact, 1e-10);
        }
    }
}
