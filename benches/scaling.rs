//! A step of each method against the number of atoms, on a molten salt at 1e-4 and one thread.
#![allow(missing_docs, reason = "criterion's macro makes a public function")]

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, criterion_group, criterion_main};
use pme::{Method, Options, Request, Solver};
use pme_workspace::sample::{Sample, cubic};

fn scaling(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("scaling");
    group.sampling_mode(SamplingMode::Flat);
    for atoms in [2, 10, 100, 1000, 10_000, 100_000] {
        let salt = Sample::melt(atoms, *cubic(3.15 * (atoms as f64).cbrt()).vectors(), 1);
        for method in [Method::Direct, Method::Spme, Method::Prolate] {
            group.bench_function(BenchmarkId::new(method.name(), atoms), |bencher| {
                let options = Options::new().tolerance(1e-4).method(method).threads(1);
                let (mut solver, mut forces) =
                    (Solver::new(&salt.system(), &options).expect("the salt is valid"), salt.positions.clone());
                bencher.iter(|| {
                    solver.compute(&salt.positions, &salt.charges, &salt.cell, Request::new().forces(&mut forces))
                });
            });
        }
    }
    group.finish();
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(100)).measurement_time(Duration::from_secs(1));
    targets = scaling
}
criterion_main!(benches);
