//! Each stage by itself, on 24,000 atoms of water and one thread, with the parameters of a plan for 1e-4.
#![allow(missing_docs, reason = "criterion's macro makes a public function")]

use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use pme_core::{Atoms, Mesh, PairTable, Real, SortedAtoms, Split, Wanted};
use pme_realspace::{NeighbourList, ShortRange};
use pme_reciprocal::{Convolution, fit_window};
use pme_spread::{Spreader, Window};
use pme_threads::parallel;
use pme_workspace::sample::Sample;

const CUTOFF: f64 = 5.5;
const MESH: usize = 60;

fn stages_in<T: Real>(criterion: &mut Criterion) -> pme::Result<()> {
    let water = Sample::water(20, 1);
    let (atoms, pairs) = (
        Atoms::new(&water.positions, &water.charges, &water.cell)?,
        PairTable::new(water.charges.len(), &water.pairs)?,
    );
    let split = Split::prolate(12.8, CUTOFF)?;
    let window = Window::fitted(&fit_window(&split, water.cell.vectors()[0][0] / MESH as f64, 5)?)?;
    let (mut sorted, mut list, mut mesh) =
        (SortedAtoms::<T>::new(&atoms, CUTOFF)?, NeighbourList::new(0.0)?, Mesh::new([MESH; 3])?);
    let (mut kernel, mut spreader) = (ShortRange::new(&split, 3e-5), Spreader::new(&window, 3e-6));
    let (mut convolution, mut fields) = (Convolution::new(&mesh, &split, &window, 1e-6), Vec::new());

    let mut group = criterion.benchmark_group(std::any::type_name::<T>());
    group.throughput(Throughput::Elements(atoms.len() as u64));
    group.bench_function("read", |bencher| bencher.iter(|| sorted.update(&atoms)));
    group.bench_function("sort", |bencher| bencher.iter(|| sorted.sort(&atoms)));
    list.build(&sorted, &pairs)?;
    group.bench_function("list", |bencher| bencher.iter(|| list.build(&sorted, &pairs)));
    group.bench_function("pairs", |bencher| {
        bencher.iter(|| kernel.sum_pairs(&list, &sorted, Wanted::FIELDS, None, false))
    });
    group.bench_function("pairs with all results", |bencher| {
        bencher.iter(|| kernel.sum_pairs(&list, &sorted, Wanted::ALL, None, false))
    });
    group.bench_function("spread", |bencher| bencher.iter(|| spreader.spread(&sorted, &mut mesh)));
    group.bench_function("gather", |bencher| {
        bencher.iter(|| spreader.gather_scaled(&sorted, &mut mesh, 1.0, true, &mut fields))
    });
    // Zeros stay zeros, where anything else would overflow in repeated convolutions.
    mesh.view_mut().fill(T::zero());
    group.bench_function("convolve", |bencher| {
        bencher.iter(|| convolution.apply(&mut mesh, &water.cell, Wanted::FIELDS))
    });
    group.finish();
    Ok(())
}

fn stages(criterion: &mut Criterion) {
    parallel::serially(|| stages_in::<f32>(criterion).and_then(|()| stages_in::<f64>(criterion)))
        .expect("the parameters are valid");
}

criterion_group! {
    name = benches;
    config = Criterion::default().warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(1));
    targets = stages
}
criterion_main!(benches);
