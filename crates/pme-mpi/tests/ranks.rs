//! Starts itself under `mpirun` on 1, 2, 4 and 6 ranks, and holds every result to the direct sum.
//!
//! `MPIRUN` replaces the launcher, which is `mpirun --oversubscribe`.

use std::process::Command;

use pme::{Error, Kernel, Method, Options, Request, ScaledPair, Surface, System};
use pme_mpi::Solver;
use pme_mpi::mpi::Threading;
use pme_mpi::mpi::topology::SimpleCommunicator;
use pme_mpi::mpi::traits::{Communicator, CommunicatorCollectives, Root};
use pme_vdw::{Law, LennardJones, LongRange, Modifier, PairLaws};
use pme_workspace::crystals::crystal;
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

fn a_step_has_at_most_eight_collectives(world: &SimpleCommunicator) {
    let water = Sample::water(6, 5);
    let slab = water.with_periodicity([true, true, false]);
    for (sample, options) in [(&water, Options::new().surface(Surface::Planar)), (&slab, Options::new())] {
        let part = deal(world, sample, 0);
        let mut solver = build(world, &part, &options).unwrap();
        let before = solver.traffic().collectives;
        assert_step(&mut solver, sample, &part, &options);
        assert!(solver.traffic().collectives - before <= 8, "{:?} after {before}", solver.traffic());
    }
}

fn crystals_slide_and_plans_freeze(world: &SimpleCommunicator) {
    let (mut salt, options) = (crystal("rock salt", [8, 3, 3]), Options::new().tolerance(1e-4).smooth(true));
    let mut solver = build(world, &deal(world, &salt, 0), &options).unwrap();
    salt.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.37);
    assert_step(&mut solver, &salt, &deal(world, &salt, 0), &options);
    solver.freeze(true);
    for (factor, is_within) in [(0.5, false), (1.0, true)] {
        let Part { ids, atoms } = deal(world, &salt.scaled(factor), 1);
        let summary =
            solver.compute(&ids, &atoms.positions, &atoms.charges, &atoms.cell, Request::new().energy()).unwrap();
        let madelung = -summary.energy.unwrap() * 2.0 * 2.8 * factor / salt.charges.len() as f64;
        assert!((madelung - 1.747565).abs() < 1e-3 && summary.keeps_tolerance == is_within, "{summary:?}");
    }
    assert_eq!(solver.plan().revision, 0);
    if world.size() > 1 {
        solver.freeze(world.rank() == 0);
        let Part { ids, atoms } = deal(world, &salt, 1);
        assert_same_error(world, solver.compute_all(&ids, &atoms.positions, &atoms.charges, &atoms.cell), "some ranks");
    }
}

fn an_agreed_error_keeps_its_kind(world: &SimpleCommunicator) {
    let mut part = deal(world, &Sample::water(4, 4), 0);
    if world.rank() == 0 {
        part.atoms.charges[0] = 1e30;
    }
    assert_eq!(build(world, &part, &Options::new()).unwrap_err().kind(), pme::ErrorKind::LimitExceeded);
}

/// This rank's entries of `whole`, which has one for each atom of the system.
fn own<T: Copy>(part: &Part, whole: &[T]) -> Vec<T> {
    part.ids.iter().map(|id| whole[(id - 5) / 7]).collect()
}

#[track_caller]
fn assert_all_close(found: &[f64], expected: &[f64], error: f64) {
    let worst = found.iter().zip(expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    assert!(found.len() == expected.len() && worst <= error, "{worst:e} exceeds {error:e}");
}

/// Every result of a step on all ranks is that of `alone`, on one machine.
#[track_caller]
fn assert_same_results(solver: &mut Solver, alone: &mut pme::Solver, sample: &Sample, part: &Part, error: f64) {
    let expected = alone.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
    let found = solver.compute_all(&part.ids, &part.atoms.positions, &part.atoms.charges, &sample.cell).unwrap();
    assert_all_close(found.forces.as_flattened(), own(part, &expected.forces).as_flattened(), error);
    assert_all_close(&found.potentials, &own(part, &expected.potentials), error);
    assert_all_close(&[found.energy], &[expected.energy], 30.0 * error);
    assert_all_close(found.virial.as_flattened(), expected.virial.as_flattened(), 100.0 * error);
}

fn charged_water() -> Sample {
    let mut water = Sample::water(6, 7).mapped(&[[1.0, 0.0, 0.0], [0.2, 1.0, 0.0], [0.0, 0.0, 1.0]]);
    water.pairs.push(ScaledPair::new(0, 320, 0.5));
    water.charges[3] += 1.0;
    water
}

fn virials_by_atom_and_group_energies_match_the_direct_sum(world: &SimpleCommunicator) {
    let (water, options) = (charged_water(), Options::new().tolerance(1e-7));
    let direct = options.clone().method(Method::Direct).tolerance(1e-9).measure(false).threads(1);
    let slab = Sample::water(4, 2).with_periodicity([true, true, false]);
    for (turn, sample) in [water, slab].iter().enumerate() {
        let (part, count) = (deal(world, sample, turn), sample.charges.len());
        let (mut expected, mut found) = (vec![[[0.0; 3]; 3]; count], vec![[[0.0; 3]; 3]; part.ids.len()]);
        let mut alone = pme::Solver::new(&sample.system(), &direct).unwrap();
        alone
            .compute(&sample.positions, &sample.charges, &sample.cell, Request::new().atom_virials(&mut expected))
            .unwrap();
        let (mut solver, Part { ids, atoms }) = (build(world, &part, &options).unwrap(), &part);
        solver
            .compute(ids, &atoms.positions, &atoms.charges, &atoms.cell, Request::new().atom_virials(&mut found))
            .unwrap();
        // As on one machine, the tolerance bounds the rms error of the components.
        let expected = own(&part, &expected);
        let pairs = found.as_flattened().as_flattened().iter().zip(expected.as_flattened().as_flattened());
        let squares = pairs.fold([0.0; 2], |[error, size], (a, b)| [error + (a - b).powi(2), size + b * b]);
        let [error, size] = sum(squares).map(|squares| (squares / (9 * count) as f64).sqrt());
        let scale = size.max(alone.plan().scales.virial / count as f64);
        assert!(error <= 1e-7 * scale, "{error:e} of {scale:e}");

        let groups: Vec<usize> = (0..count).map(|atom| atom / 40 % 3).collect();
        let between =
            |count| pme_mpi::group_energies(world, ids, &atoms.system(), &own(&part, &groups), count, &options);
        assert_all_close(
            &between(3).unwrap(),
            &pme::group_energies(&sample.system(), &groups, 3, &direct).unwrap(),
            1e-6,
        );
        assert_same_error(world, between(2), "2 groups");
    }
}

fn the_long_range_part_is_that_of_one_machine(world: &SimpleCommunicator) {
    let water = charged_water();
    for host_scales_pairs in [false, true] {
        let options =
            Options::new().tolerance(1e-8).long_range_only(7.0).host_scales_pairs(host_scales_pairs).alpha(0.62);
        let part = deal(world, &water, 1);
        let (mut solver, mut alone) =
            (build(world, &part, &options).unwrap(), pme::Solver::new(&water.system(), &options).unwrap());
        assert_same_results(&mut solver, &mut alone, &water, &part, 1e-7);
        assert_eq!(solver.short_range().unwrap().at(3.0), alone.short_range().unwrap().at(3.0));
    }
}

fn lennard_jones_terms_follow_their_atoms(world: &SimpleCommunicator) {
    let water = charged_water().mapped(&[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.1]]);
    let types: Vec<usize> = (0..water.charges.len()).map(|atom| atom % 3).collect();
    // The last type has no terms. The first table follows a mixing rule, and the second none.
    let sigmas = |between: f64| [3.0, between, 0.0, between, 1.0, 0.0, 0.0, 0.0, 0.0];
    let epsilons = [4e-4, 2e-4, 0.0, 2e-4, 1e-4, 0.0, 0.0, 0.0, 0.0];
    for (periodic, between, long_range) in [(true, 2.0, LongRange::Tail), (false, 1.2, LongRange::None)] {
        let (mut sample, options) = (water.with_periodicity([true, true, periodic]), Options::new().tolerance(1e-8));
        let terms = |types: &[usize], pairs: Option<&[ScaledPair]>| {
            let terms = LennardJones::by_type(types, &sigmas(between), &epsilons, 7.5).long_range(long_range);
            pairs.into_iter().fold(terms.modifier(Modifier::CharmmSwitch { start: 6.0 }), LennardJones::scaled_pairs)
        };
        let mut scaled = sample.clone();
        scaled.pairs.iter_mut().for_each(|pair| pair.scale = 1e-4);
        let (part, own_pairs) = (deal(world, &sample, 0), deal(world, &scaled, 0).atoms.pairs);
        let (mut solver, mut alone) =
            (build(world, &part, &options).unwrap(), pme::Solver::new(&sample.system(), &options).unwrap());
        solver.add(&part.ids, &terms(&own(&part, &types), periodic.then_some(&own_pairs))).unwrap();
        terms(&types, periodic.then_some(&scaled.pairs)).add_to(&mut alone).unwrap();
        assert_same_error(world, solver.add(&part.ids, &terms(&[], None)), "types has");
        for step in 0..12 {
            for (atom, position) in sample.positions.iter_mut().enumerate() {
                *position =
                    std::array::from_fn(|k| position[k] + [0.3, -0.2, 0.0][k] + 0.01 * ((atom / 3 + k) as f64).sin());
            }
            assert_same_results(&mut solver, &mut alone, &sample, &deal(world, &sample, step / 8), 1e-7);
        }
    }
}

fn pair_laws_follow_their_atoms(world: &SimpleCommunicator) {
    let (mut water, options) = (charged_water(), Options::new().tolerance(1e-8));
    // A few oxygens meet all hydrogens, which have no law with each other.
    let type_of = |atom: usize| if atom.is_multiple_of(60) { 2 } else { usize::from(!atom.is_multiple_of(3)) };
    let types: Vec<usize> = (0..water.charges.len()).map(type_of).collect();
    let jump = Law::function(|r| if r < 3.1 { (1e-2 / r, 1e-2 / (r * r)) } else { (0.0, 0.0) });
    let laws = |types: &[usize], factors: &[f64], depth: f64| {
        let laws = PairLaws::new(types).factors(factors).tail_correction(true);
        laws.between(0, 0, Law::morse(depth, 1.5, 3.0), 7.5).between(1, 2, jump.clone(), 5.0)
    };
    let part = deal(world, &water, 0);
    let (mut solver, mut alone) =
        (build(world, &part, &options).unwrap(), pme::Solver::new(&water.system(), &options).unwrap());
    solver.add(&part.ids, &laws(&own(&part, &types), &part.atoms.charges, 1e-2)).unwrap();
    laws(&types, &water.charges, 1e-2).add_to(&mut alone).unwrap();
    if world.size() > 1 {
        let other = laws(&own(&part, &types), &part.atoms.charges, f64::from(1 + world.rank()));
        assert_same_error(world, solver.add(&part.ids, &other), "differ between the ranks");
    }
    for step in 0..6 {
        water.positions.iter_mut().for_each(|position| position[0] += 0.6);
        assert_same_results(&mut solver, &mut alone, &water, &deal(world, &water, step / 4), 1e-7);
    }
}

fn named_terms_have_their_own_positions_and_virials_by_atom(world: &SimpleCommunicator) {
    let (mut water, options) = (charged_water(), Options::new().tolerance(1e-8));
    let types: Vec<usize> = (0..water.charges.len()).map(|atom| usize::from(atom % 3 > 0)).collect();
    let terms = |types: &[usize], name: &str| {
        let epsilons = if name == "oxygen" { [4e-4, 0.0, 0.0, 0.0] } else { [0.0, 0.0, 0.0, 1e-4] };
        LennardJones::by_type(types, &[3.0, 1.0, 1.0, 1.0], &epsilons, 7.0).long_range(LongRange::Tail).named(name)
    };
    let part = deal(world, &water, 0);
    let (mut solver, mut alone) =
        (build(world, &part, &options).unwrap(), pme::Solver::new(&water.system(), &options).unwrap());
    for name in ["oxygen", "hydrogen"] {
        solver.add(&part.ids, &terms(&own(&part, &types), name)).unwrap();
        terms(&types, name).add_to(&mut alone).unwrap();
    }
    for step in 0..6 {
        water.positions.iter_mut().for_each(|position| position[0] += 0.7);
        // Each hydrogen's site lies a tenth of the way to its oxygen.
        let site =
            |atom: usize| [0, 1, 2].map(|k| 0.9 * water.positions[atom][k] + 0.1 * water.positions[atom / 3 * 3][k]);
        let (sites, part) = ((0..types.len()).map(site).collect::<Vec<_>>(), deal(world, &water, step / 2));
        solver.set_term_positions("hydrogen", &own(&part, &sites)).unwrap();
        alone.set_term_positions("hydrogen", &sites).unwrap();
        assert_same_results(&mut solver, &mut alone, &water, &part, 1e-7);
        let expected = own(&part, alone.term_forces("hydrogen").unwrap());
        assert_all_close(solver.term_forces("hydrogen").unwrap().as_flattened(), expected.as_flattened(), 1e-12);

        let (mut expected, mut found) = (vec![[[0.0; 3]; 3]; types.len()], vec![[[0.0; 3]; 3]; part.ids.len()]);
        alone
            .compute(&water.positions, &water.charges, &water.cell, Request::new().atom_virials(&mut expected))
            .unwrap();
        let (Part { ids, atoms }, request) = (&part, Request::new().atom_virials(&mut found));
        solver.compute(ids, &atoms.positions, &atoms.charges, &atoms.cell, request).unwrap();
        assert_all_close(
            found.as_flattened().as_flattened(),
            own(&part, &expected).as_flattened().as_flattened(),
            1e-7,
        );
    }
}

fn the_forces_of_all_ranks_sum_to_zero(world: &SimpleCommunicator) {
    let part @ Part { ids, atoms } = &deal(world, &charged_water(), 1);
    let [kept, left] = [true, false].map(|conserves| {
        let mut solver = build(world, part, &Options::new().tolerance(1e-3).conserve_momentum(conserves)).unwrap();
        let forces = solver.compute_all(ids, &atoms.positions, &atoms.charges, &atoms.cell).unwrap().forces;
        let [x, z] = sum([0, 2].map(|axis| forces.iter().map(|force| force[axis]).sum()));
        x.hypot(z)
    });
    assert!(kept < 1e-13 && left > 1e-7, "{kept:e} {left:e}");
}

fn a_system_is_replaced_under_one_plan(world: &SimpleCommunicator) {
    let (water, options) = (Sample::water(6, 3), Options::new());
    let mut fewer = Sample::new(&water.positions[..630], &water.charges[..630], water.cell);
    fewer.pairs = water.pairs.iter().copied().filter(|pair| pair.atoms[0] < 630).collect();
    let mut solver = build(world, &deal(world, &water, 0), &options).unwrap();
    for (turn, sample) in [&fewer, &water, &fewer].into_iter().enumerate() {
        let part = deal(world, sample, turn);
        solver.replace_system(&part.ids, &part.atoms.system()).unwrap();
        let stray = [ScaledPair::excluded(5, 6)];
        assert_same_error(
            world,
            solver.replace_system(&part.ids, &part.atoms.system().with_pairs(&stray)),
            "no rank has",
        );
        assert_step(&mut solver, sample, &part, &options);
    }
    assert_eq!(solver.plan().revision, 0);
}

/// In a job that has asked MPI for no threads.
fn threads_follow_the_thread_level(world: &SimpleCommunicator) {
    let (water, options) = (Sample::water(4, 4), Options::new().threads(2));
    let part = deal(world, &water, 0);
    let mut solver = build(world, &part, &options).unwrap();
    assert_eq!(solver.threads(), 1);
    assert_step(&mut solver, &water, &part, &options);
    let elsewhere = std::thread::spawn(move || build(&SimpleCommunicator::world(), &part, &options).map(drop));
    assert!(elsewhere.join().unwrap().unwrap_err().to_string().contains("MPI_THREAD_SERIALIZED"));
}

/// The guard around each of the solver's calls. No input makes a solver panic, so the test plants one in the guard.
#[path = "../src/abort.rs"]
mod abort;

/// The host catches the panic, as the C interface does, and would go on to wait for the other ranks.
fn panic_on_one_rank(world: &SimpleCommunicator) {
    let is_faulty = world.rank() == 0;
    let _ = std::panic::catch_unwind(|| {
        abort::or_abort(|| {
            assert!(!is_faulty, "a planted fault");
            SimpleCommunicator::world().barrier();
        })
    });
}

fn run_as_rank(job: &str) {
    let level = if job == "single" { Threading::Single } else { Threading::Funneled };
    let (universe, _) = pme_mpi::mpi::initialize_with_threading(level).unwrap();
    if job == "panic" {
        return panic_on_one_rank(&universe.world());
    }
    // The other ranks would wait for one whose assertion fails.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        SimpleCommunicator::world().abort(1)
    }));
    let tests: &[fn(&SimpleCommunicator)] = match job {
        "single" => &[threads_follow_the_thread_level],
        _ => &[
            systems_match_the_direct_sum,
            atoms_move_and_change_ranks,
            bad_input_on_one_rank_fails_on_all,
            a_step_has_at_most_eight_collectives,
            crystals_slide_and_plans_freeze,
            an_agreed_error_keeps_its_kind,
            virials_by_atom_and_group_energies_match_the_direct_sum,
            the_long_range_part_is_that_of_one_machine,
            lennard_jones_terms_follow_their_atoms,
            pair_laws_follow_their_atoms,
            named_terms_have_their_own_positions_and_virials_by_atom,
            the_forces_of_all_ranks_sum_to_zero,
            a_system_is_replaced_under_one_plan,
        ],
    };
    tests.iter().for_each(|test| test(&universe.world()));
}

fn main() {
    if let Some(job) = std::env::args().skip_while(|argument| argument != "--as-rank").nth(1) {
        return run_as_rank(&job);
    }
    let launcher = std::env::var("MPIRUN").unwrap_or("mpirun --oversubscribe".into());
    for (job, ranks) in [("all", "1"), ("all", "2"), ("all", "4"), ("all", "6"), ("single", "2"), ("panic", "2")] {
        let mut command = Command::new("timeout");
        command.arg("300").args(launcher.split(' ')).args(["-n", ranks]).arg(std::env::current_exe().unwrap());
        let output = command.args(["--as-rank", job]).output().unwrap();
        let expected = if job == "panic" { 101 } else { 0 };
        assert_eq!(
            output.status.code(),
            Some(expected),
            "{job} on {ranks} ranks: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        println!("{job} on {ranks} ranks ... ok");
    }
}
