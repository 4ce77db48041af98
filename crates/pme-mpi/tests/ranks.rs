//! Starts itself under `mpirun` on 1, 2, 4 and 6 ranks, and holds every result to the direct sum.
//!
//! `MPIRUN` replaces the launcher, which is `mpirun --oversubscribe`.

use std::process::Command;

use pme::{Error, Kernel, Method, Options, Request, ScaledPair, Surface, System};
use pme_mpi::Solver;
use pme_mpi::mpi::topology::SimpleCommunicator;
use pme_mpi::mpi::traits::{Communicator, Root};
use pme_workspace::sample::{Sample, cubic};

/// One rank's atoms.
#[derive(Clone)]
struct Part {
    ids: Vec<usize>,
    atoms: Sample,
}

/// Scatters the atoms with no regard to space, differently for each `turn`. One rank of several gets none.
fn deal(world: &SimpleCommunicator, sample: &Sample, turn: usize) -> Part {
    let (rank, size) = (world.rank() as usize, world.size() as usize);
    let owner = |atom: usize| (atom / (1 + turn % 3) % (size - 1).max(1) + turn) % size;
    let own: Vec<usize> = (0..sample.charges.len()).rev().filter(|&atom| owner(atom) == rank).collect();
    let positions: Vec<_> = own.iter().map(|&atom| sample.positions[atom]).collect();
    let mut atoms =
        Sample::new(positions, own.iter().map(|&atom| sample.charges[atom]).collect::<Vec<_>>(), sample.cell);
    let pairs = sample.pairs.iter().skip(rank).step_by(size);
    atoms.pairs = pairs.map(|pair| ScaledPair::new(id(pair.atoms[0]), id(pair.atoms[1]), pair.scale)).collect();
    Part { ids: own.into_iter().map(id).collect(), atoms }
}

/// Ids need not be dense.
fn id(atom: usize) -> usize {
    5 + 7 * atom
}

fn build(world: &SimpleCommunicator, part: &Part, options: &Options) -> pme::Result<Solver> {
    Solver::new(world, &part.ids, &part.atoms.system(), options)
}

#[track_caller]
fn assert_step(solver: &mut Solver, sample: &Sample, Part { ids, atoms }: &Part, options: &Options) {
    let found = solver.compute_all(ids, &atoms.positions, &atoms.charges, &atoms.cell).unwrap();
    let tolerance = found.plan.tolerance;
    let exact =
        sample.compute(&options.clone().method(Method::Direct).tolerance(0.01 * tolerance).measure(false).threads(1));
    // With the other ranks' atoms taken as exact, the squared errors of all ranks add up to that of the system.
    let mut mixed = exact.clone();
    (mixed.energy, mixed.virial) = (found.energy, found.virial);
    for (index, atom) in ids.iter().map(|id| (id - 5) / 7).enumerate() {
        (mixed.forces[atom], mixed.potentials[atom]) = (found.forces[index], found.potentials[index]);
    }
    let errors = mixed.errors_against(&exact).unwrap();
    let [forces, potentials] = sum([errors.forces.powi(2), errors.potentials.powi(2)]).map(f64::sqrt);
    assert!(
        [forces, potentials, errors.energy, errors.virial].iter().all(|&error| error <= tolerance),
        "{forces:e} {errors:?} {solver:?}"
    );
}

fn sum(own: [f64; 2]) -> [f64; 2] {
    use pme_mpi::mpi::{collective::SystemOperation, traits::CommunicatorCollectives};
    let mut sums = [0.0; 2];
    SimpleCommunicator::world().all_reduce_into(&own[..], &mut sums[..], SystemOperation::sum());
    sums
}

fn systems_match_the_direct_sum(world: &SimpleCommunicator) {
    let mut water = Sample::water(7, 1).mapped(&[[1.0, 0.0, 0.0], [0.2, 1.0, 0.0], [0.1, -0.3, 1.0]]);
    water.pairs.extend([ScaledPair::new(0, 520, 0.5), ScaledPair::new(7, 1000, 0.0)]);
    water.charges[3] += 1.0;
    let long = Sample::melt(1500, [[12.0, 0.0, 0.0], [0.0, 150.0, 0.0], [0.0, 0.0, 14.0]], 2);
    let (options, small) = (Options::new(), Sample::water(4, 2));
    let cases = [
        (water.clone(), options.clone().tolerance(1e-4)),
        (water, options.clone().tolerance(1e-9).surface(Surface::Planar).threads(2)),
        (long.clone(), options.clone().method(Method::Spme)),
        (Sample::melt(2, *cubic(1.0).vectors(), 3), options.clone().tolerance(1e-8)),
        (small.with_periodicity([true, true, false]), options.clone().tolerance(1e-7)),
        (small.with_periodicity([false, true, true]), options.clone()),
        (small, options.clone().kernel(Kernel::Yukawa { kappa: 0.2 })),
    ];
    for (turn, (sample, options)) in cases.iter().enumerate() {
        let part = deal(world, sample, turn);
        assert_step(&mut build(world, &part, options).unwrap(), sample, &part, options);
    }
    let solver = build(world, &deal(world, &long, 0), &options).unwrap();
    assert_eq!(solver.domains(), [1, world.size() as usize]);
    // A grid of ranks takes both transposes.
    if world.size() >= 4 {
        let counts = [world.size() as usize / 2, 2];
        for (sample, options) in &cases[..5] {
            let part = deal(world, sample, 1);
            let mut solver = build(world, &part, &options.clone().domains(counts)).unwrap();
            assert_eq!(solver.domains(), counts);
            assert_step(&mut solver, sample, &part, options);
        }
    }
}

fn atoms_move_and_change_ranks(world: &SimpleCommunicator) {
    let (mut water, options) =
        (Sample::water(6, 3).mapped(&[[3.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]), Options::new());
    let mut solver = build(world, &deal(world, &water, 0), &options).unwrap();
    for step in 0..24 {
        for (atom, position) in water.positions.iter_mut().enumerate() {
            *position = std::array::from_fn(|k| {
                position[k] + [0.25, -0.1, 0.05][k] + 0.02 * ((atom / 3 * (k + 2)) as f64).sin()
            });
        }
        water = water.scaled(0.998);
        if step == 20 {
            water.charges.iter_mut().step_by(2).for_each(|charge| *charge *= -1.0);
        }
        assert_step(&mut solver, &water, &deal(world, &water, step / 8), &options);
    }
}

#[track_caller]
fn assert_same_error<T>(world: &SimpleCommunicator, result: Result<T, Error>, words: &str) {
    let message = result.err().expect("the input is refused").to_string();
    let mut first = format!("{message:300}").into_bytes();
    world.process_at_rank(0).broadcast_into(&mut first[..]);
    assert!(message.contains(words) && message.as_bytes() == first.trim_ascii_end(), "{message}");
}

fn bad_input_on_one_rank_fails_on_all(world: &SimpleCommunicator) {
    let (water, options) = (Sample::water(4, 4), Options::new());
    let good = deal(world, &water, 0);
    let mut solver = build(world, &good, &options).unwrap();
    type Fault = fn(&mut Part);
    let faults: [(Fault, &str); 6] = [
        (|part| part.atoms.positions[1][2] = f64::NAN, "rank 0: the position of atom 1 is not a finite"),
        (|part| part.atoms.charges.push(1.0), "charges has"),
        (|part| part.ids.push(1), "ids has"),
        (|part| part.ids[0] = part.ids[1], "id"),
        (|part| part.atoms.positions[0] = part.atoms.positions[10], "coincide"),
        (
            |part| part.atoms.cell = part.atoms.with_periodicity([false; 3]).cell,
            if world.size() > 1 { "differs" } else { "open space" },
        ),
    ];
    for (fault, words) in faults {
        let mut part = good.clone();
        if world.rank() == 0 {
            fault(&mut part);
        }
        let Part { ids, atoms } = &part;
        assert_same_error(world, build(world, &part, &options), words);
        assert_same_error(
            world,
            solver.compute(ids, &atoms.positions, &atoms.charges, &atoms.cell, Request::new().energy()),
            words,
        );
        assert_step(&mut solver, &water, &good, &options);
    }
    let stray = [ScaledPair::excluded(5, 6)];
    assert_same_error(
        world,
        Solver::new(world, &good.ids, &good.atoms.system().with_pairs(&stray), &options),
        "no rank has",
    );
    assert_same_error(world, build(world, &good, &options.clone().method(Method::Direct)), "MPI needs");
    assert_same_error(world, build(world, &good, &options.clone().domains([5, 1])), "must multiply");
    if world.size() > 1 {
        assert_same_error(
            world,
            build(world, &good, &options.clone().tolerance(1e-4 / f64::from(1 + world.rank()))),
            "differ",
        );
    }
    let mut empty = Solver::new(world, &[], &System::new(&[], &[], water.cell), &options).unwrap();
    assert_eq!(empty.compute_all(&[], &[], &[], &water.cell).unwrap().energy, 0.0);
}

fn main() {
    if std::env::args().any(|argument| argument == "--as-rank") {
        let (universe, _) = pme_mpi::mpi::initialize_with_threading(pme_mpi::mpi::Threading::Funneled).unwrap();
        // The other ranks would wait for one that unwinds.
        std::panic::set_hook(Box::new(|panic| {
            eprintln!("{panic}");
            SimpleCommunicator::world().abort(1)
        }));
        let tests = [systems_match_the_direct_sum, atoms_move_and_change_ranks, bad_input_on_one_rank_fails_on_all];
        return tests.iter().for_each(|test| test(&universe.world()));
    }
    let launcher = std::env::var("MPIRUN").unwrap_or("mpirun --oversubscribe".into());
    for ranks in ["1", "2", "4", "6"] {
        let mut words = launcher.split(' ');
        let mut command = Command::new(words.next().unwrap());
        let status =
            command.args(words).args(["-n", ranks]).arg(std::env::current_exe().unwrap()).arg("--as-rank").status();
        assert!(status.unwrap().success(), "{ranks} ranks failed");
        println!("{ranks} ranks ... ok");
    }
}
