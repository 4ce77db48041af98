//! Threads change no bit, and instruction sets change no more than the tolerance allows.

use pme::{InstructionSet, Kernel, Method, Options, Precision, Results, Solver};
use pme_workspace::sample::Sample;

use crate::{METHODS, PERIODICITIES, assert_within, exact, options};

fn bits(results: &Results) -> Vec<u64> {
    let numbers = results.forces.as_flattened().iter().chain(&results.potentials).chain(results.virial.as_flattened());
    numbers.chain([&results.energy]).map(|number| number.to_bits()).collect()
}

fn assert_same_bits(sample: &Sample, options: &Options) {
    let moved = sample.scaled(1.001);
    let run = |options: Options| {
        let mut solver = Solver::new(&sample.system(), &options).unwrap();
        [sample, &moved]
            .map(|sample| bits(&solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap()))
    };
    let alone = run(options.clone().threads(1));
    let callers_pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    assert!(alone == run(options.clone().threads(2)) && alone == run(options.clone().threads(7)));
    assert!(alone == callers_pool.install(|| run(options.clone())));
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let (large, small) = (Sample::water(14, 1), Sample::water(4, 1));
    for periodic in PERIODICITIES {
        assert_same_bits(&large.with_periodicity(periodic), &options(Method::Prolate, 1e-4));
        assert_same_bits(&small.with_periodicity(periodic), &options(Method::Direct, 1e-4));
    }
    assert_same_bits(&large, &options(Method::Spme, 1e-7));
    assert_same_bits(&large, &options(Method::Prolate, 1e-4).kernel(Kernel::Yukawa { kappa: 0.2 }));
    assert_same_bits(
        &Sample { widths: Some(vec![0.4; large.charges.len()]), ..large },
        &options(Method::Prolate, 1e-4),
    );
}

#[test]
fn every_instruction_set_and_precision_keeps_the_tolerance() {
    let water = Sample::water(6, 2);
    let clouds =
        Sample { widths: Some(water.charges.iter().map(|charge| 0.5 * charge.abs()).collect()), ..water.clone() };
    let cases = [
        (&water, Kernel::Coulomb),
        (&clouds, Kernel::Coulomb),
        (&water, Kernel::Yukawa { kappa: 0.5 }),
        (&water, Kernel::Dispersion),
    ];
    for (sample, kernel) in cases {
        let expected = exact(sample, &Options::new().kernel(kernel));
        for (instructions, method) in InstructionSet::available().flat_map(|set| METHODS.map(|method| (set, method))) {
            let precisions = [(Precision::Double, 1e-9), (Precision::Single, 1e-4)];
            for (precision, tolerance) in precisions.into_iter().take(if method == Method::Direct { 1 } else { 2 }) {
                let results = sample.compute(
                    &options(method, tolerance).kernel(kernel).instructions(instructions).precision(precision),
                );
                assert_eq!((results.plan.instructions, results.plan.parameters.precision), (instructions, precision));
                assert_within(&results, &expected, tolerance);
            }
        }
    }
}
