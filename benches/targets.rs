//! The ratios that the project holds itself to, on generated water at 1e-4.
//!
//! `cargo bench --bench targets [-- steps | boundaries | size | read | auto]`. The cases of a group take turns, round after
//! round, and each is given its best round, since noise only slows a run.

use std::time::Instant;

use fastrand::Rng;
use pme::{Method, Options, Request, Solver};
use pme_core::linalg::{self, Vec3};
use pme_io::{Reader, Text};
use pme_workspace::sample::{Sample, cubic, normal};

#[path = "../tests/engine/counting.rs"]
mod counting;

/// Molecules along an edge, for 24,000 atoms.
const SIDE: usize = 20;

fn options() -> Options {
    Options::new().tolerance(1e-4).threads(1)
}

/// Returns the milliseconds of one step, as a mean over several.
type Case<'a> = Box<dyn FnMut() -> f64 + 'a>;

/// Times the solver's calls alone. `before` may change the sample or the solver ahead of each.
fn case<'a>(
    mut sample: Sample,
    options: &Options,
    all_results: bool,
    mut before: impl FnMut(&mut Sample, &mut Solver) + 'a,
) -> Case<'a> {
    let mut solver = Solver::new(&sample.system(), options).expect("the sample is valid");
    let (mut forces, mut potentials) = (sample.positions.clone(), sample.charges.clone());
    let steps = (0.1 / solver.plan().candidates[0].modelled_seconds).clamp(2.0, 2000.0) as u32;
    Box::new(move || {
        let mut step = || {
            before(&mut sample, &mut solver);
            let request = Request::new().forces(&mut forces);
            let request = if all_results { request.potentials(&mut potentials).energy().virial() } else { request };
            let start = Instant::now();
            solver.compute(&sample.positions, &sample.charges, &sample.cell, request).expect("the step succeeds");
            1e3 * start.elapsed().as_secs_f64()
        };
        (0..steps).map(|_| step()).sum::<f64>() / f64::from(steps)
    })
}

fn timed<'a>(repeats: u32, mut work: impl FnMut() + 'a) -> Case<'a> {
    Box::new(move || {
        let start = Instant::now();
        (0..repeats).for_each(|_| work());
        1e3 * start.elapsed().as_secs_f64() / f64::from(repeats)
    })
}

fn still(sample: &Sample, options: &Options) -> Case<'static> {
    case(sample.clone(), options, false, |_, _| {})
}

fn best_of<const N: usize>(rounds: usize, mut cases: [Case; N]) -> [f64; N] {
    (0..rounds).fold([f64::INFINITY; N], |best, _| std::array::from_fn(|index| best[index].min(cases[index]())))
}

fn report(measure: &str, value: f64, target: &str) {
    println!("{measure:<58}{value:>9.2}   {target}");
}

/// Rigid molecules at 300 K, for steps of 2 fs. They translate and turn freely, and every 50 fs all reverse, which is
/// about how long a real molecule flies before its neighbours turn it back.
fn thermal_motion(water: &Sample) -> impl FnMut(&mut Sample, &mut Solver) + use<> {
    // √(kT/m) in Å and √(kT/I) in radians, for each step; I is the mean of the three moments.
    let (mut rng, speed, spin, mut step) = (Rng::with_seed(2), 0.00744, 0.0273, 0);
    let mut random = |scale: f64| -> Vec3 { std::array::from_fn(|_| scale * normal(&mut rng)) };
    let motions: Vec<[Vec3; 2]> = water.positions.chunks(3).map(|_| [random(speed), random(spin)]).collect();
    move |water, _| {
        let sign = if step / 25 % 2 == 0 { 1.0 } else { -1.0 };
        step += 1;
        for (molecule, &[velocity, rotation]) in water.positions.chunks_mut(3).zip(&motions) {
            let (oxygen, axis, (sin, cos)) =
                (molecule[0], linalg::unit(rotation), (sign * linalg::norm(rotation)).sin_cos());
            for atom in molecule {
                let arm = linalg::sub(*atom, oxygen);
                let turned = linalg::combine(
                    [cos, sin, (1.0 - cos) * linalg::dot(axis, arm)],
                    &[arm, linalg::cross(axis, arm), axis],
                );
                *atom = linalg::combine([1.0, 1.0, sign], &[oxygen, turned, velocity]);
            }
        }
    }
}

fn steps() {
    let water = Sample::water(SIDE, 1);
    let (mut breathing, mut move_water, mut phase) = (thermal_motion(&water), thermal_motion(&water), 0.0f64);
    let mut breathe = move |sample: &mut Sample| {
        phase += 0.1;
        *sample = sample.scaled(1.0 + 1e-4 * phase.cos());
    };
    let mut breathe_too = breathe;
    let planning = timed(1, || drop(Solver::new(&water.system(), &options()).expect("the water is valid")));
    let by_atom = {
        let (mut solver, water) = (Solver::new(&water.system(), &options()).expect("the water is valid"), &water);
        let (mut forces, mut virials) = (water.positions.clone(), vec![linalg::ZERO; water.charges.len()]);
        timed(10, move || {
            let request = Request::new().forces(&mut forces).atom_virials(&mut virials).energy().virial();
            solver.compute(&water.positions, &water.charges, &water.cell, request).expect("the step succeeds");
        })
    };
    let replaced = {
        let (mut solver, water) = (Solver::new(&water.system(), &options()).expect("the water is valid"), &water);
        timed(10, move || {
            solver.replace_system(&water.system()).expect("the water is valid");
            solver
                .compute(&water.positions, &water.charges, &water.cell, Request::new().energy())
                .expect("the step succeeds");
        })
    };
    let [by_atom, replaced, step, fresh, moving, all, scaled, moving_scaled, two_threads, planning, smooth, recharged] =
        best_of(
            12,
            [
                by_atom,
                replaced,
                still(&water, &options()),
                case(water.clone(), &options(), false, |_, solver| solver.discard_neighbours()),
                case(water.clone(), &options(), false, &mut move_water),
                case(water.clone(), &options(), true, |_, _| {}),
                case(water.clone(), &options(), false, |sample, _| breathe(sample)),
                case(water.clone(), &options(), false, |sample, solver| {
                    breathing(sample, solver);
                    breathe_too(sample);
                }),
                still(&water, &options().threads(2)),
                planning,
                still(&water, &options().smooth(true)),
                case(water.clone(), &options(), false, |sample, _| sample.charges.iter_mut().for_each(|q| *q = -*q)),
            ],
        );
    report("a step with the list kept, in ms", step, "");
    report("a fresh step, in ms", fresh, "");
    report("atoms at thermal speeds, over the step", moving / step, "at most 1.25");
    report("all results, over the step", all / step, "at most 1.3");
    report("the virials of the atoms too, over the step", by_atom / step, "at most 3");
    report("the energy of a replaced system, in fresh steps", replaced / fresh, "");
    report("the cell scaled each time, over the step", scaled / step, "at most 1.3");
    report("the same with atoms moving, over that at a fixed cell", moving_scaled / moving, "at most 1.3");
    report("a smooth step, over the plain one", smooth / step, "at most 2.5");
    report("new charges at the same positions, over the step", recharged / step, "");
    report("one thread over two", step / two_threads, "at least 1.7");
    report("planning, in fresh steps", planning / fresh, "at most 15");
}

fn boundaries() {
    let shapes = [[true; 3], [true, true, false], [false, false, true], [false; 3]];
    let (small, large) = (Sample::water(SIDE, 1), Sample::water(43, 1));
    let times = best_of::<8>(
        6,
        std::array::from_fn(|index| {
            still(&[&small, &large][index / 4].with_periodicity(shapes[index % 4]), &options())
        }),
    );
    let growth = large.charges.len() as f64 / small.charges.len() as f64;
    for (index, name, target) in [(1, "slab", "at most 1.4"), (2, "wire", "at most 2"), (3, "open space", "at most 3")]
    {
        report(&format!("{name}, over bulk"), times[index] / times[0], target);
        report(
            &format!("{name}: time for each atom at ten times the size"),
            times[4 + index] / times[index] / growth,
            "at most 1.5",
        );
    }
}

fn size() {
    let (small, large) = (Sample::water(SIDE, 1), Sample::water(4 * SIDE, 1));
    let [small_step, large_step] = best_of(4, [still(&small, &options()), still(&large, &options())]);
    report("time for each atom at 1.5 million, over that at 24,000", large_step / small_step / 64.0, "at most 1.3");
    for (name, water) in [("24,000", &small), ("1.5 million", &large)] {
        let mut forces = water.positions.clone();
        let peak = counting::peak_bytes(|| {
            let mut solver = Solver::new(&water.system(), &options()).expect("the water is valid");
            solver
                .compute(&water.positions, &water.charges, &water.cell, Request::new().forces(&mut forces))
                .expect("the step succeeds");
        });
        report(
            &format!("peak bytes for each of {name} atoms, planning included"),
            peak as f64 / forces.len() as f64,
            "at most 600",
        );
    }
}

fn read() {
    let reading = |water: &Sample| -> (String, Case) {
        let (path, atoms) =
            (format!("{}/{}.xyz", env!("CARGO_TARGET_TMPDIR"), water.charges.len()), water.charges.len());
        std::fs::write(&path, water.to_xyz(|charge| if charge > 0.0 { "H" } else { "O" }))
            .expect("the folder is there");
        let read = {
            let path = path.clone();
            move || {
                let start = Instant::now();
                let frame = Text::open(&path).and_then(Reader::new).and_then(|mut reader| reader.next_frame());
                assert_eq!(frame.expect("the file is valid").map(|frame| frame.positions.len()), Some(atoms));
                1e3 * start.elapsed().as_secs_f64()
            }
        };
        (path, Box::new(read))
    };
    let (small, large) = (Sample::water(35, 1), Sample::water(70, 1));
    let [(small_path, read_small), (large_path, mut read_large)] = [&small, &large].map(reading);
    let peak = counting::peak_bytes(|| _ = read_large());
    let [read_small, read, step, two_threads] =
        best_of(4, [read_small, read_large, still(&large, &options()), still(&large, &options().threads(2))]);
    report("reading a million atoms of XYZ, in ms", read, "");
    report("the same in steps", read / step, "less than 10");
    report("the same in steps on two threads", read / two_threads, "less than 10");
    report("time for each atom, over that at an eighth of the size", read / read_small / 8.0, "");
    report("peak bytes for each atom", peak as f64 / large.charges.len() as f64, "");
    [small_path, large_path].iter().try_for_each(std::fs::remove_file).expect("the files are there");
}

fn auto() {
    println!(
        "{:>8}{:>12}{:>12}{:>12}{:>12}   auto over the best, at most 1.2",
        "atoms", "direct ms", "spme ms", "prolate ms", "auto ms"
    );
    for atoms in [2, 4, 6, 10, 20, 50, 100, 300, 1000, 3000, 10_000, 30_000, 100_000] {
        let salt = Sample::melt(atoms, *cubic(3.15 * (atoms as f64).cbrt()).vectors(), 1);
        let cases = [Method::Direct, Method::Spme, Method::Prolate, Method::Auto]
            .map(|method| still(&salt, &options().method(method)));
        let [direct, spme, prolate, auto] = best_of(if atoms > 20_000 { 2 } else { 8 }, cases);
        println!(
            "{atoms:>8}{direct:>12.4}{spme:>12.4}{prolate:>12.4}{auto:>12.4}   {:.2}",
            auto / direct.min(spme).min(prolate)
        );
    }
}

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let groups: [(&str, fn()); 5] =
        [("steps", steps), ("boundaries", boundaries), ("size", size), ("read", read), ("auto", auto)];
    groups
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
        .for_each(|(_, run)| run());
}
