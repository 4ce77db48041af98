//! Systems that are computed once, alone and in batches.

use fastrand::Rng;
use pme::{Cell, Error, Kernel, Method, Options, Results, Surface};
use pme_workspace::sample::{Sample, normal, signed};

use crate::{PERIODICITIES, SKEWED, assert_within, exact};

/// Liquids, crystals and a few loose charges, in cells of any shape and periodicity.
fn random_sample(rng: &mut Rng) -> Sample {
    let mut sample = match rng.usize(..5) {
        0 => Sample::water(rng.usize(1..5), rng.u64(..)),
        1 => Sample::rock_salt(2 * rng.usize(1..4), 2.8, [0.0, 0.05][rng.usize(..2)], rng.u64(..)),
        2 => Sample::melt(rng.usize(1..9), SKEWED, rng.u64(..)),
        _ => Sample::melt(rng.usize(9..200), SKEWED, rng.u64(..)),
    };
    match rng.usize(..4) {
        0 => sample.charges.iter_mut().for_each(|charge| *charge = normal(rng)),
        1 => sample.charges.fill(1.0),
        _ => {}
    }
    let stretch = |axis: usize| std::array::from_fn(|k| if k == axis { (0.7 * signed(rng)).exp() } else { 0.0 });
    let sample = sample.mapped(&std::array::from_fn(stretch)).with_periodicity(PERIODICITIES[rng.usize(..4)]);
    // The exact sum of a long wire takes seconds.
    if sample.cell.dimensions() == 1 && sample.charges.len() > 70 { random_sample(rng) } else { sample }
}

fn bits(results: &Results) -> Vec<u64> {
    let values = [results.forces.as_flattened(), &results.potentials, results.virial.as_flattened(), &[results.energy]];
    values.concat().into_iter().map(f64::to_bits).collect()
}

#[test]
fn a_first_call_keeps_the_tolerance_and_any_bounds_that_it_reports() {
    let (mut rng, mut direct_sums) = (Rng::with_seed(15), 0);
    for _ in 0..90 {
        let (sample, tolerance) = (random_sample(&mut rng), 10f64.powi(-rng.i32(2..11)));
        let mut options = Options::new().tolerance(tolerance).smooth(rng.usize(..4) == 0);
        if sample.cell.periodic() == [true; 3] {
            options = match rng.usize(..4) {
                0 => options.kernel(Kernel::Yukawa { kappa: 0.3 }),
                1 => options.surface(Surface::Planar),
                _ => options,
            };
        }
        let (found, exact) = (pme::compute(&sample.system(), &options).unwrap(), exact(&sample, &options));
        assert_within(&found, &exact, tolerance);
        if found.plan.parameters.method == Method::Direct && found.plan.candidates.len() == 1 {
            assert_within(&found, &exact, found.plan.measured_errors.unwrap().largest() + 1e-12);
            direct_sums += 1;
        }
    }
    assert!((20..80).contains(&direct_sums), "{direct_sums}");
}

#[test]
fn a_result_depends_neither_on_the_other_systems_nor_on_the_threads() {
    let mut rng = Rng::with_seed(16);
    let mut samples: Vec<_> = (0..30).map(|_| random_sample(&mut rng)).collect();
    samples.extend([Sample::water(16, 1), Sample::new([], [], Cell::open())]);
    let systems: Vec<_> = samples.iter().map(Sample::system).collect();
    let batch = pme::compute_batch(&systems, &Options::new().threads(3)).unwrap();
    for (system, results) in systems.iter().zip(&batch).rev() {
        assert_eq!(bits(&pme::compute(system, &Options::new().threads(1)).unwrap()), bits(results));
    }
    assert!(batch.len() == systems.len() && pme::compute_batch(&[], &Options::new()).unwrap().is_empty());
}

#[test]
fn an_error_names_the_first_system_that_fails() {
    let mut samples = vec![Sample::rock_salt(2, 2.8, 0.1, 1); 40];
    samples[31].charges[5] = f64::NAN;
    samples[17].positions[3] = samples[17].positions[2];
    let systems: Vec<_> = samples.iter().map(Sample::system).collect();
    let error = pme::compute_batch(&systems, &Options::new().threads(2)).unwrap_err();
    assert!(matches!(&error, Error::InSystem { system: 17, cause, .. } if matches!(**cause, Error::Coincident { .. })));
    assert!(error.to_string().starts_with("system 17: atoms 2 and 3 coincide"));
}

#[test]
fn small_systems_keep_the_tolerance_without_a_measurement() {
    let crystals = pme_workspace::crystals::STRUCTURES.map(|name| pme_workspace::crystals::crystal(name, [2, 1, 2]));
    for sample in crystals.into_iter().chain([Sample::water(3, 1), Sample::melt(100, crate::SKEWED, 1)]) {
        let exact = exact(&sample, &Options::new());
        for tolerance in (4..18).map(|step| 0.1f64.powf(0.5 * f64::from(step))) {
            let options = Options::new().tolerance(tolerance.min(1e-2)).measure(false);
            assert_within(&pme::compute(&sample.system(), &options).unwrap(), &exact, tolerance);
        }
    }
}
