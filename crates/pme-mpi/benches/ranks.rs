//! Time, memory and traffic of a step on 192,000 atoms of water at 1e-4, beside the solver of one machine.
//!
//! Build it with `cargo bench -p pme-mpi --no-run`, and start the program which that names under `mpirun`.
//! The host owns slices across the first axis. Each figure is that of the rank on which it is greatest.

use std::time::Instant;

use pme::{Options, Request};
use pme_mpi::mpi::collective::SystemOperation;
use pme_mpi::mpi::traits::{Communicator, CommunicatorCollectives};
use pme_workspace::sample::Sample;

#[path = "../../../tests/engine/counting.rs"]
mod counting;

const STEPS: u32 = 4;
const ROUNDS: usize = 5;

fn milliseconds(mut step: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..STEPS).for_each(|_| step());
    1e3 * start.elapsed().as_secs_f64() / f64::from(STEPS)
}

fn main() -> pme::Result<()> {
    let universe = pme_mpi::mpi::initialize().expect("MPI starts once");
    let (world, water, options) = (universe.world(), Sample::water(40, 1), Options::new().tolerance(1e-4).threads(1));
    let slice = |atom: usize| {
        (water.cell.fractional(water.positions[atom])[0].rem_euclid(1.0) * f64::from(world.size())) as i32
    };
    let ids: Vec<usize> = (0..water.charges.len()).filter(|&atom| slice(atom) == world.rank()).collect();
    let positions: Vec<_> = ids.iter().map(|&id| water.positions[id]).collect();
    let mut own = Sample::new(positions, ids.iter().map(|&id| water.charges[id]).collect::<Vec<_>>(), water.cell);
    own.pairs = water.pairs.iter().filter(|pair| slice(pair.atoms[0]) == world.rank()).copied().collect();

    let mut built = None;
    let peak = counting::peak_bytes(|| built = Some(pme_mpi::Solver::new(&world, &ids, &own.system(), &options)));
    let (mut solver, mut forces) = (built.expect("the closure ran")?, water.positions.clone());
    let mut alone = None;
    let peak_alone =
        counting::peak_bytes(|| alone = (world.rank() == 0).then(|| pme::Solver::new(&water.system(), &options)));
    let (mut alone, before, mut best) = (alone.transpose()?, solver.traffic(), [f64::INFINITY; 2]);
    for _ in 0..ROUNDS {
        world.barrier();
        best[0] = best[0].min(milliseconds(|| {
            let request = Request::new().forces(&mut forces[..ids.len()]);
            solver.compute(&ids, &own.positions, &own.charges, &own.cell, request).expect("the step succeeds");
        }));
        best[1] = best[1].min(milliseconds(|| {
            if let Some(alone) = &mut alone {
                alone
                    .compute(&water.positions, &water.charges, &water.cell, Request::new().forces(&mut forces))
                    .expect("the step succeeds");
            }
        }));
    }

    let (after, steps) = (solver.traffic(), f64::from(STEPS) * ROUNDS as f64);
    let [bytes, messages, collectives] =
        [after.bytes - before.bytes, after.messages - before.messages, after.collectives - before.collectives]
            .map(|count| count as f64 / steps);
    let mut figures = [0.0; 5];
    world.all_reduce_into(
        &[best[0], 1e-6 * peak as f64, 1e-6 * bytes, messages, collectives][..],
        &mut figures[..],
        SystemOperation::max(),
    );
    if world.rank() == 0 {
        let [step, peak, sent, messages, collectives] = figures;
        println!(
            "domains {:?}: step {step:.2} ms, peak {peak:.1} MB, sent {sent:.2} MB in {messages} messages, {collectives} collectives",
            solver.domains()
        );
        println!("one machine: step {:.2} ms, peak {:.1} MB", best[1], 1e-6 * peak_alone as f64);
    }
    Ok(())
}
