//! Solvers that are taken through random histories, against the direct sum.

use std::array::from_fn;

use fastrand::Rng;
use pme::{Method, Options, Solver};
use pme_core::linalg::{self, IDENTITY};
use pme_workspace::crystals::{STRUCTURES, crystal};
use pme_workspace::sample::{Sample, cubic, direction, signed};
use rayon::prelude::*;

use crate::PERIODICITIES;
use crate::promise::{Answers, Truth, requests};

/// A liquid or a crystal of about so many `atoms`.
fn start(rng: &mut Rng, atoms: usize) -> Sample {
    match rng.usize(..STRUCTURES.len() + 3) {
        0 => Sample::water((atoms as f64 / 3.0).cbrt().ceil() as usize, rng.u64(..)),
        1 => Sample::melt(atoms, *cubic(3.0 * (atoms as f64).cbrt()).vectors(), rng.u64(..)),
        2 => Sample::rock_salt(2 * (0.5 * (atoms as f64).cbrt()).ceil() as usize, 2.8, 0.7, rng.u64(..)),
        kind => {
            let structure = STRUCTURES[kind - 3];
            let side = (atoms as f64 / crystal(structure, [1; 3]).charges.len() as f64).cbrt().max(1.0) as usize;
            crystal(structure, if rng.bool() { [side; 3] } else { from_fn(|_| side + rng.usize(..2)) })
        }
    }
}

/// Something that happens to `now`, or a return to the sites or the charges of `first`.
fn next(rng: &mut Rng, first: &Sample, now: &Sample) -> (&'static str, Sample) {
    let (mut sample, atoms) = (now.clone(), now.charges.len());
    let Sample { positions, charges, .. } = &mut sample;
    let name = match rng.usize(..12) {
        0 | 1 => {
            let shift = linalg::scale(direction(rng), 3.0 * rng.f64());
            positions.iter_mut().for_each(|position| *position = linalg::add(*position, shift));
            "slide"
        }
        2 => {
            let amplitude = 0.5 * 0.01f64.powf(rng.f64());
            positions.as_flattened_mut().iter_mut().for_each(|x| *x += amplitude * signed(rng));
            "shake"
        }
        3 => {
            let (size, is_uniform) = (0.025 * signed(rng), rng.bool());
            let strain =
                IDENTITY.map(|row| row.map(|one| one + size * if is_uniform { one } else { 0.3 * signed(rng) }));
            return ("strain", now.mapped(&strain));
        }
        4 => {
            let factor = [0.25, 0.7, 1.0][rng.usize(..3)];
            *positions = first.scaled(factor).positions;
            sample.cell = first.cell;
            "condense or return"
        }
        5 => {
            // A wave of charge on the same sites.
            let (modes, phase, is_square) = (from_fn(|_| rng.i32(..).rem_euclid(7).into()), rng.f64(), rng.bool());
            for (charge, &position) in charges.iter_mut().zip(&*positions) {
                let wave = (std::f64::consts::TAU * (linalg::dot(modes, now.cell.fractional(position)) + phase)).cos();
                *charge = if is_square { wave.signum() } else { wave };
            }
            "wave"
        }
        6 => {
            rng.shuffle(charges);
            "shuffle"
        }
        7 => {
            let net = signed(rng);
            *charges = first.charges.iter().map(|charge| if net > 0.5 { charge.abs() } else { charge + net }).collect();
            "net charge"
        }
        8 => {
            let kept = [1, 2, atoms / 8 + 1][rng.usize(..3)];
            *charges = (0..atoms).map(|atom| if atom < kept { first.charges[atom] } else { 0.0 }).collect();
            "few charges"
        }
        9 => {
            let (atom, distance) = (rng.usize(1..atoms), 0.3 * 1e-3f64.powf(rng.f64()));
            positions[atom] = linalg::add(positions[0], linalg::scale(direction(rng), distance));
            charges[atom] *= f64::from(rng.u8(..2));
            "close pair"
        }
        10 => {
            *charges = first.charges.iter().map(|charge| charge * 1e3f64.powi(atoms as i32 % 3 - 1)).collect();
            "first charges"
        }
        _ => return ("first", first.clone()),
    };
    (name, sample)
}

/// The misses of one history, with every method and kind of request.
fn misses(seed: u64, sizes: &[usize]) -> Vec<String> {
    let mut rng = Rng::with_seed(seed);
    let (atoms, tolerance) = (sizes[rng.usize(..sizes.len())], 0.1f64.powi(rng.i32(3..8)));
    let periodic = if atoms <= 200 && rng.bool() { PERIODICITIES[rng.usize(1..4)] } else { [true; 3] };
    let first = start(&mut rng, atoms).with_periodicity(periodic);
    let mut states = vec![if rng.usize(..3) == 0 { next(&mut rng, &first, &first) } else { ("first", first.clone()) }];
    for _ in 0..6 {
        states.push(next(&mut rng, &first, &states[states.len() - 1].1));
    }
    let truths: Vec<Truth> = states.iter().map(|(_, sample)| Truth::of(sample, tolerance)).collect();
    let mut misses = Vec::new();
    for asked in requests() {
        let method = [Method::Auto, Method::Prolate, Method::Prolate, Method::Spme, Method::Direct][rng.usize(..5)];
        let options = Options::new().method(method).tolerance(tolerance).smooth(rng.usize(..6) == 0).threads(1);
        let mut solver = Solver::new(&states[0].1.system(), &options).unwrap();
        for (step, ((_, sample), truth)) in states.iter().zip(&truths).enumerate() {
            let excess = truth.largest_error(&Answers::step(&mut solver, sample, asked).unwrap()) / tolerance;
            if excess > 1.0 || !solver.plan().keeps_tolerance() {
                let (names, plan): (Vec<_>, _) = (states[..=step].iter().map(|state| state.0).collect(), solver.plan());
                misses.push(format!(
                    "seed {seed}: {excess:.2} times {tolerance:.0e} for {asked:?} of {} atoms, {periodic:?}, after \
                     {names:?} on plan {}, {:?}",
                    sample.charges.len(),
                    plan.revision,
                    plan.parameters
                ));
            }
        }
    }
    misses
}

fn sweep(seeds: impl Iterator<Item = u64>, sizes: &[usize]) {
    let misses: Vec<String> = Vec::from_iter(seeds).into_par_iter().flat_map(|seed| misses(seed, sizes)).collect();
    assert!(misses.is_empty(), "{} misses:\n{}", misses.len(), misses.join("\n"));
}

#[test]
fn every_step_keeps_the_tolerance() {
    sweep(0..40, &[12, 60, 200, 500, 1000]);
}

#[test]
#[ignore = "takes minutes; run it after a change to the estimates, the tuner or the monitor"]
fn every_step_of_many_more_histories_keeps_the_tolerance() {
    sweep(crate::share_of(1000..1400), &[12, 60, 120, 200, 500, 1000, 3000]);
}
