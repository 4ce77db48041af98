//! Lennard-Jones terms against the plain sum, known constants, and themselves.

use std::f64::consts::TAU;

use fastrand::Rng;
use pme::{Cell, InstructionSet, Kernel, Options, Precision, Request, Results, ScaledPair, Solver};
use pme_core::linalg::{self, IDENTITY};
use pme_core::quadrature::integrate;
use pme_vdw::{Exception, LennardJones, LongRange, Mixing, Modifier};
use pme_workspace::sample::{Sample, cubic, signed};

use crate::plain_lennard_jones::{Fluid, plain};
use crate::{PERIODICITIES, SKEWED, assert_close, counting, exact};

const RULES: [Option<Mixing>; 3] = [Some(Mixing::LorentzBerthelot), Some(Mixing::Geometric), None];

fn modifiers(start: f64) -> [Modifier; 5] {
    use Modifier::*;
    [None, Shift, Switch { start }, CharmmSwitch { start }, CharmmForceSwitch { start }]
}

pub fn uncharged(sample: Sample) -> Sample {
    Sample { charges: vec![0.0; sample.charges.len()], ..sample }
}

pub fn solver(sample: &Sample, terms: &LennardJones, options: &Options) -> Solver {
    let mut solver = Solver::new(&sample.system(), options).unwrap();
    terms.add_to(&mut solver).unwrap();
    solver
}

pub fn step(solver: &mut Solver, sample: &Sample) -> pme::Result<Results> {
    solver.compute_all(&sample.positions, &sample.charges, &sample.cell)
}

/// A mixture with scaled pairs and exceptions, both between neighbours and between any atoms.
pub fn bonded(sample: &Sample, cutoff: f64, rng: &mut Rng) -> Fluid {
    let (atoms, mut fluid) = (sample.charges.len(), Fluid::mixture(sample.charges.len(), 1.3, cutoff, rng));
    for i in (0..atoms - 1).step_by(2) {
        let distance =
            |&j: &usize| linalg::norm(sample.cell.centred(linalg::sub(sample.positions[i], sample.positions[j])));
        let j = if rng.bool() {
            (i + 1..atoms).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap()
        } else {
            rng.usize(i + 1..atoms)
        };
        fluid.pairs.push(ScaledPair::new(j, i, [0.0, 0.5, -1.5][rng.usize(..3)]));
        if rng.usize(..4) == 0 {
            fluid.exceptions.push(Exception::new(i, j, 1.0 + 0.2 * rng.f64(), rng.f64()));
        }
    }
    fluid
}

pub fn face_centred(side: usize, edge: f64) -> Sample {
    let salt = Sample::rock_salt(2 * side, 0.5 * edge, 0.0, 0);
    let positions: Vec<_> =
        salt.positions.iter().zip(&salt.charges).filter(|site| *site.1 > 0.0).map(|site| *site.0).collect();
    Sample::new(&positions[..], vec![0.0; positions.len()], salt.cell)
}

#[test]
fn every_rule_and_modifier_matches_the_plain_sum() {
    let (mut rng, sets) = (Rng::with_seed(1), InstructionSet::available().collect::<Vec<_>>());
    for (case, (mixing, modifier)) in
        RULES.into_iter().flat_map(|rule| modifiers(3.1).map(|each| (rule, each))).enumerate()
    {
        let sample = uncharged(Sample::melt(500, SKEWED, case as u64).with_periodicity(PERIODICITIES[case % 4]));
        let fluid = Fluid { mixing, modifier, ..bonded(&sample, 4.0, &mut rng) };
        let exact = fluid.sum(&sample);
        for (&set, tolerance) in sets.iter().flat_map(|set| [1e-4, 1e-5, 1e-11].map(|tolerance| (set, tolerance))) {
            let options = Options::new().tolerance(tolerance).instructions(set);
            let error = fluid.error(&step(&mut solver(&sample, &fluid.terms(), &options), &sample).unwrap(), &exact);
            assert!(error <= tolerance, "{error:e} for {mixing:?} and {modifier:?} on {set:?}");
        }
    }
}

#[test]
fn a_cutoff_may_span_many_images() {
    let mut rng = Rng::with_seed(2);
    for (seed, periodic) in PERIODICITIES.into_iter().enumerate() {
        let vectors = [[3.0, 0.0, 0.0], [7.0, 3.2, 0.0], [-1.0, 4.0, 3.5]];
        let sample = uncharged(Sample::melt(9, vectors, seed as u64).with_periodicity(periodic));
        let fluid = bonded(&sample, 7.0, &mut rng);
        for tolerance in [1e-4, 1e-10] {
            let found =
                step(&mut solver(&sample, &fluid.terms(), &Options::new().tolerance(tolerance)), &sample).unwrap();
            assert!(fluid.error(&found, &fluid.sum(&sample)) <= tolerance, "{periodic:?}");
        }
    }
}

#[test]
fn the_cutoff_is_exact_in_single_precision() {
    let crystal = face_centred(7, 1.6);
    // The sixth shell, of eight atoms, lies just inside or just outside.
    let [inside, outside] = [1.0 + 1e-10, 1.0 - 1e-10].map(|factor| {
        let fluid = Fluid::pure(crystal.charges.len(), 1.0, factor * 1.6 * 3f64.sqrt());
        let options = Options::new().precision(Precision::Single);
        step(&mut solver(&crystal, &fluid.terms(), &options), &crystal).unwrap().energy / crystal.charges.len() as f64
    });
    assert_close(inside - outside, 4.0 * plain([1.0; 2], (1.6 * 3f64.sqrt()).into()).re, 1e-6);
}

#[test]
fn a_history_keeps_the_tolerance() {
    for (seed, tolerance) in [(0, 1e-4), (1, 1e-5), (2, 3e-5), (3, 1e-8)] {
        let (mut rng, crystal) =
            (Rng::with_seed(seed), face_centred(5, 2.0).with_periodicity(PERIODICITIES[seed as usize]));
        let fluid = Fluid::pure(crystal.charges.len(), 1.3, 3.3);
        let (mut sample, mut solver) =
            (crystal.clone(), solver(&crystal, &fluid.terms(), &Options::new().tolerance(tolerance)));
        for index in 0..60 {
            // Forces cancel in the crystal, which single precision cannot follow. In between, they are large.
            match index {
                30 => sample = crystal.scaled(0.98),
                40 => sample = crystal.scaled(1.6),
                45 => sample = Sample { cell: sample.cell.scaled(30.0), ..crystal.clone() },
                50 => sample = crystal.mapped(&[[1.0, 0.0, 0.0], [2.1, 1.0, 0.0], [0.0, -0.2, 1.1]]),
                0 => {}
                _ => sample.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.02 + 0.03 * signed(&mut rng)),
            }
            let found = step(&mut solver, &sample).unwrap();
            if index % 5 == 0 || index % 5 == 4 {
                let error = fluid.error(&found, &fluid.sum(&sample));
                assert!(error <= tolerance && found.plan.keeps_tolerance(), "{error:e} at step {index} of seed {seed}");
            }
        }
    }
}

#[test]
fn a_distant_atom_changes_nothing_or_is_refused() {
    let cluster = uncharged(Sample::melt(300, SKEWED, 7).with_periodicity([false; 3]));
    let (fluid, options) = (Fluid::pure(300, 1.5, 4.0), Options::new().tolerance(1e-5));
    let mut solver = solver(&cluster, &fluid.terms(), &options);
    for distance in [1e3, 1e6, 1e9, 1e16, 1e2] {
        let mut sample = cluster.clone();
        sample.positions[0] = [distance; 3];
        match step(&mut solver, &sample) {
            Ok(found) => assert!(fluid.error(&found, &fluid.sum(&sample)) <= 1e-5, "{distance:e}"),
            Err(error) => assert!(distance > 1e9 && error.to_string().contains("too little"), "{distance:e}: {error}"),
        }
    }
}

#[test]
fn fixed_single_precision_reports_a_crystal_that_it_cannot_follow() {
    let (crystal, options) = (face_centred(4, 1.55), Options::new().precision(Precision::Single).tolerance(1e-5));
    let mut solver = solver(&crystal, &Fluid::pure(256, 1.0, 2.5).terms(), &options);
    assert!(!step(&mut solver, &crystal).unwrap().plan.keeps_tolerance());
}

#[test]
fn the_mesh_gives_the_lattice_sums_of_a_face_centred_crystal() {
    // Σ r⁻¹² and Σ r⁻⁶ over the lattice, in nearest-neighbour distances (Lennard-Jones and Ingham, 1925).
    let (crystal, [repulsion, attraction]) = (face_centred(3, 2f64.sqrt()), [12.131880, 14.453921]);
    let terms = Fluid::pure(108, 1.0, 5.1).terms().long_range(LongRange::Mesh);
    let found = step(&mut solver(&crystal, &terms, &Options::new().tolerance(1e-8)), &crystal).unwrap();
    assert_close(found.energy / 108.0, 2.0 * (repulsion - attraction), 5e-6);
    assert_close(found.virial[0][0] / 108.0, 8.0 * repulsion - 4.0 * attraction, 2e-5);
}

#[test]
fn the_mesh_has_the_geometric_attraction_beyond_the_cutoff() {
    let (mut rng, sample) = (Rng::with_seed(3), uncharged(Sample::melt(400, SKEWED, 3)));
    for (mixing, shift) in RULES.into_iter().zip([1.0, 0.0, 1.0]) {
        let fluid = Fluid { mixing, modifier: modifiers(0.0)[shift as usize], ..bonded(&sample, 3.0, &mut rng) };
        let root = |row: usize| 2.0 * fluid.wells[row][1].sqrt() * fluid.wells[row][0].powi(3);
        let is_plain =
            |pair: &&ScaledPair| fluid.exceptions.iter().all(|own| own.atoms != [pair.atoms[1], pair.atoms[0]]);
        let excluded = fluid.exceptions.iter().map(|own| ScaledPair::excluded(own.atoms[0], own.atoms[1]));
        let pairs = fluid.pairs.iter().filter(is_plain).copied().chain(excluded).collect();
        let attracting =
            Sample { charges: fluid.types.iter().map(|&row| root(row)).collect(), pairs, ..sample.clone() };
        let near = fluid.sum_of(&sample, |types, r| {
            fluid.law(fluid.well(types), r)
                + root(types[0]) * root(types[1]) * (r.powi(-6) - shift * fluid.cutoff.powi(-6))
        });
        let exact = near.plus(&exact(&attracting, &Options::new().kernel(Kernel::Dispersion)));
        for tolerance in [1e-4, 1e-9] {
            let mut solver =
                solver(&sample, &fluid.terms().long_range(LongRange::Mesh), &Options::new().tolerance(tolerance));
            assert!(fluid.error(&step(&mut solver, &sample).unwrap(), &exact) <= tolerance, "{mixing:?}");
        }
    }
}

#[test]
fn the_tail_is_what_a_uniform_fluid_loses() {
    let sample = uncharged(Sample::melt(40, SKEWED, 4));
    for (mixing, modifier) in RULES.into_iter().cycle().zip(modifiers(2.0)) {
        let fluid = Fluid { mixing, modifier, ..Fluid::mixture(40, 1.3, 4.0, &mut Rng::with_seed(4)) };
        let [with, without] = [LongRange::Tail, LongRange::None].map(|long_range| {
            step(&mut solver(&sample, &fluid.terms().long_range(long_range), &Options::new().tolerance(1e-10)), &sample)
                .unwrap()
        });
        let (mut energy, mut pressure) = (0.0, 0.0);
        for well in
            fluid.types.iter().flat_map(|&a| fluid.types.iter().map(move |&b| [a, b])).map(|types| fluid.well(types))
        {
            let lost = |r: f64| {
                let r = num_complex::Complex64::new(r, 1e-30);
                if r.re < fluid.cutoff { plain(well, r) - fluid.law(well, r) } else { plain(well, r) }
            };
            // The loss is constant below 2, and the last piece has 1/r as its variable.
            let over_space =
                |f: &dyn Fn(f64) -> f64| integrate(2.0, 4.0, 2, f) + integrate(0.0, 0.25, 1, |u| f(1.0 / u) / (u * u));
            energy += over_space(&|r| r * r * lost(r).re) + lost(2.0).re * 8.0 / 3.0;
            pressure -= over_space(&|r| r.powi(3) * lost(r).im * 1e30) / 3.0;
        }
        assert_close(with.energy - without.energy, TAU * energy / sample.cell.volume(), 1e-9);
        assert_close(with.virial[1][1] - without.virial[1][1], TAU * pressure / sample.cell.volume(), 1e-9);
    }
}

pub fn water_terms(water: &Sample) -> LennardJones {
    let epsilons: Vec<_> = water.charges.iter().map(|&charge| if charge < 0.0 { 5e-4 } else { 1e-4 }).collect();
    let sigmas: Vec<_> = water.charges.iter().map(|&charge| if charge < 0.0 { 3.17 } else { 0.4 }).collect();
    LennardJones::per_atom(&sigmas, &epsilons, Mixing::LorentzBerthelot, 9.0)
}

#[test]
fn the_terms_add_to_the_electrostatics_and_take_its_exclusions() {
    let (water, options) = (Sample::water(6, 1), Options::new().tolerance(1e-9).permittivity(2.0));
    let both = step(&mut solver(&water, &water_terms(&water), &options), &water).unwrap();
    let (coulomb, neutral) = (water.compute(&options), Sample { pairs: Vec::new(), ..uncharged(water.clone()) });
    let terms = water_terms(&water).scaled_pairs(&water.pairs);
    let alone = step(&mut solver(&neutral, &terms, &Options::new().tolerance(1e-9)), &neutral).unwrap();
    assert_eq!((both.terms.van_der_waals, coulomb.terms.van_der_waals), (Some(alone.energy), None));
    assert_eq!((both.energy, &both.potentials), (coulomb.energy + alone.energy, &coulomb.potentials));
    assert!(
        (0..water.charges.len()).all(|atom| both.forces[atom] == linalg::add(coulomb.forces[atom], alone.forces[atom]))
    );
}

#[test]
fn any_number_of_threads_gives_the_same_bits() {
    let water = Sample::water(14, 2);
    for long_range in [LongRange::Tail, LongRange::Mesh] {
        let [one, three] = [1, 3].map(|threads| {
            let options = Options::new().tolerance(1e-4).threads(threads);
            let mut solver = solver(&water, &water_terms(&water).long_range(long_range), &options);
            [1.0, 1.001, 1.002]
                .map(|factor| step(&mut solver, &water.scaled(factor)).unwrap())
                .map(|found| (found.forces, found.energy, found.virial))
        });
        assert!(one == three);
    }
}

#[test]
fn a_step_that_keeps_its_list_allocates_nothing() {
    let (water, mut forces) = (Sample::water(6, 3), vec![[0.0; 3]; 648]);
    let mut solver = solver(&water, &water_terms(&water), &Options::new().tolerance(1e-4).threads(1).skin(1.0));
    let counts = [1.0, 0.999, 0.998].map(|factor| {
        let moved = water.scaled(factor);
        let before = counting::calls();
        solver
            .compute(&moved.positions, &moved.charges, &moved.cell, Request::new().forces(&mut forces).energy())
            .unwrap();
        counting::calls() - before
    });
    assert_eq!(counts[1..], [0, 0]);
}

#[test]
fn a_refused_step_changes_nothing() {
    let (mut melt, options) = (Sample::melt(600, SKEWED, 5), Options::new().tolerance(1e-4));
    melt.charges[..2].fill(0.0);
    let terms = Fluid::pure(600, 1.0, 3.0).terms();
    let mut clash = melt.scaled(1.2);
    clash.positions[1] = clash.positions[0];
    let [undisturbed, disturbed] = [false, true].map(|disturbs| {
        let mut solver = solver(&melt, &terms, &options);
        [1.0, 1.002, 1.004, 1.005, 1.02].map(|factor| {
            if disturbs {
                let error =
                    solver.compute(&clash.positions, &clash.charges, &clash.cell, Request::new().energy()).unwrap_err();
                assert!(error.to_string().contains("atoms 0 and 1 coincide"), "{error}");
            }
            step(&mut solver, &melt.scaled(factor)).unwrap().forces
        })
    });
    assert!(undisturbed == disturbed);
}

#[test]
fn any_units_give_the_same_results() {
    let sample = uncharged(Sample::melt(200, SKEWED, 6));
    let [reduced, metres] = [[1.0, 1.0], [1e-10, 1e-21]].map(|[length, energy]| {
        let (fluid, scaled) = (
            Fluid { wells: vec![[1.5 * length, energy]], ..Fluid::pure(200, 0.0, 4.0 * length) },
            sample.scaled(length),
        );
        step(&mut solver(&scaled, &fluid.terms(), &Options::new().tolerance(1e-4)), &scaled).unwrap().energy / energy
    });
    assert_close(metres / reduced, 1.0, 1e-5);
}

#[test]
fn bad_terms_are_refused_and_the_earlier_ones_stay() {
    let sample = Sample::new([[0.0; 3], [2.0, 0.0, 0.0]], [0.0; 2], cubic(9.0));
    let per_atom =
        |sigmas: &[f64], epsilons: &[f64], cutoff| LennardJones::per_atom(sigmas, epsilons, Mixing::Geometric, cutoff);
    let good = || per_atom(&[1.0; 2], &[1.0; 2], 3.0);
    let own = |i, j, epsilon| Exception::new(i, j, 1.0, epsilon);
    let mut solver = solver(&sample, &good(), &Options::new());
    for (terms, cause) in [
        (per_atom(&[1.0], &[1.0; 2], 3.0), "sigmas has 1 entries"),
        (per_atom(&[1.0, -1.0], &[1.0; 2], 3.0), "sigma: that of atom 1"),
        (per_atom(&[1.0; 2], &[f64::NAN, 1.0], 3.0), "epsilon: that of atom 0"),
        (per_atom(&[1.0; 2], &[1.0; 2], f64::INFINITY), "cutoff"),
        (LennardJones::by_type(&[0, 0], &[1.0; 3], &[1.0; 3], 3.0), "square"),
        (LennardJones::by_type(&[0, 2], &[1.0; 4], &[1.0; 4], 3.0), "atom 1 is 2"),
        (LennardJones::by_type(&[0, 1], &[1.0; 4], &[1.0, 2.0, 3.0, 4.0], 3.0), "not symmetric"),
        (good().modifier(Modifier::Switch { start: 3.0 }), "starts at 3"),
        (good().modifier(Modifier::Switch { start: 2.0 }).long_range(LongRange::Mesh), "not supported"),
        (good().scaled_pairs(&[ScaledPair::excluded(0, 2)]), "names atom 2"),
        (good().exceptions(&[own(1, 1, 1.0)]), "itself"),
        (good().exceptions(&[own(0, 1, 1.0), own(1, 0, 2.0)]), "two different"),
    ] {
        let error = terms.add_to(&mut solver).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert_close(step(&mut solver, &sample).unwrap().energy, plain([1.0; 2], 2.0.into()).re, 1e-7);

    good().long_range(LongRange::Tail).add_to(&mut solver).unwrap();
    let slab = Sample {
        cell: Cell::with_periodicity(IDENTITY.map(|row| linalg::scale(row, 9.0)), [true, true, false]).unwrap(),
        ..sample.clone()
    };
    assert!(step(&mut solver, &slab).unwrap_err().to_string().contains("open axis"));
    per_atom(&[1.0; 2], &[1.0; 2], 1e5).add_to(&mut solver).unwrap();
    assert!(step(&mut solver, &sample).unwrap_err().to_string().contains("images"));
}
