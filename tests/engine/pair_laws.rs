//! Pair laws against the plain sum in double precision, whose forces come from a complex step.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use num_complex::Complex64 as Complex;
use pme::{Cell, Direction, InstructionSet, Options, Request, Results, ScaledPair, Solver};
use pme_core::linalg;
use pme_vdw::{Law, LongRange, Modifier, PairLaws};
use pme_workspace::sample::{Sample, cubic, signed};

use crate::by_atom::relative_error;
use crate::dipoles::{rms, rms_difference};
use crate::lennard_jones::{self, bonded, face_centred, step, uncharged};
use crate::plain_lennard_jones::{Fluid, Sum, plain};
use crate::{PERIODICITIES, SKEWED, assert_close, counting, share_of};

type Formula = fn(Complex) -> Complex;

/// Laws that have a name, and their formulas.
fn named() -> [(Law, Formula); 5] {
    [
        (Law::lennard_jones(1.3, 0.6), |r| plain([1.3, 0.6], r)),
        // With n = 15 and m = 5, the prefactor is 1.5 √3.
        (Law::mie(1.2, 0.4, 15.0, 5.0), |r| 0.4 * 1.5 * 3f64.sqrt() * ((1.2 / r).powi(15) - (1.2 / r).powi(5))),
        (Law::buckingham(900.0, 0.2, 1.5), |r| 900.0 * (-r / 0.2).exp() - 1.5 / r.powi(6)),
        (Law::born_mayer_huggins(0.3, 0.25, 1.6, 1.0, 0.5), |r| {
            0.3 * ((1.6 - r) / 0.25).exp() - 1.0 / r.powi(6) - 0.5 / r.powi(8)
        }),
        (Law::morse(0.7, 2.5, 1.7), |r| 0.7 * (1.0 - (2.5 * (1.7 - r)).exp()).powi(2) - 0.7),
    ]
}

/// A soft core, a kink, a jump, a steep wall, a tail that fades, and a law with waves.
const AWKWARD: [Formula; 6] = [
    |r| (0.3 + (r / 1.4).powi(6)).powi(-2) - (0.3 + (r / 1.4).powi(6)).inv(),
    |r| if r.re < 2.1 { (2.1 - r) * (2.1 - r) } else { 0.0.into() },
    |r| if r.re < 2.0 { plain([1.2, 1.0], r) } else { 0.0.into() },
    |r| (1.1 / r).powi(50) - (1.1 / r).powi(49),
    |r| 40.0 * (-4.0 * r * r).exp(),
    |r| (5.0 * r).cos() / r.powi(3),
];

fn energy_and_force(formula: impl Fn(Complex) -> Complex, r: f64) -> (f64, f64) {
    let value = formula(Complex::new(r, 1e-30));
    (value.re, -1e30 * value.im)
}

fn function(formula: Formula) -> (Law, Formula) {
    (Law::function(move |r| energy_and_force(formula, r)), formula)
}

struct Mixture {
    types: Vec<usize>,
    /// With their types and cutoffs.
    laws: Vec<([usize; 2], (Law, Formula), f64)>,
    factors: Option<Vec<f64>>,
    modifier: Modifier,
    pairs: Vec<ScaledPair>,
}

impl Mixture {
    fn pure(atoms: usize, law: (Law, Formula), cutoff: f64) -> Self {
        let (factors, modifier, pairs) = Default::default();
        Self { types: vec![0; atoms], laws: vec![([0, 0], law, cutoff)], factors, modifier, pairs }
    }

    /// Four types, of which some pairs have no law, with scaled pairs near and far.
    fn random(sample: &Sample, choices: &[(Law, Formula)], rng: &mut Rng) -> Self {
        let (Fluid { types, pairs, .. }, mut laws) = (bonded(sample, 4.0, rng), Vec::new());
        for pair in (0..4).flat_map(|a| (0..=a).map(move |b| [a, b])) {
            if laws.is_empty() || rng.usize(..3) > 0 {
                laws.push((pair, choices[rng.usize(..choices.len())].clone(), [2.6, 3.3, 4.0][rng.usize(..3)]));
            }
        }
        let factors = rng.bool().then(|| types.iter().map(|_| (9.0 * signed(rng)).round()).collect());
        let start = 2.3;
        let modifiers = [Modifier::None, Modifier::Shift, Modifier::Switch { start }, Modifier::CharmmSwitch { start }];
        Self { types, laws, factors, modifier: modifiers[rng.usize(..4)], pairs }
    }

    fn terms(&self) -> PairLaws {
        let terms = PairLaws::new(&self.types).modifier(self.modifier).scaled_pairs(&self.pairs);
        let terms = self.factors.iter().fold(terms, |terms, factors| terms.factors(factors));
        self.laws.iter().fold(terms, |terms, ([a, b], law, cutoff)| terms.between(*a, *b, law.0.clone(), *cutoff))
    }

    fn solver(&self, sample: &Sample, options: &Options) -> Solver {
        solver(sample, &self.terms(), options)
    }

    fn between(&self, atoms: [usize; 2], r: Complex) -> Complex {
        let [a, b] = atoms.map(|atom| self.types[atom]);
        let own = self.laws.iter().find(|(types, _, cutoff)| [[a, b], [b, a]].contains(types) && r.re < *cutoff);
        let Some(&(_, (_, formula), end)) = own else { return 0.0.into() };
        let modified = match self.modifier {
            Modifier::Shift => formula(r) - formula(end.into()),
            Modifier::Switch { start } if r.re > start => {
                let x = (r - start) / (end - start);
                formula(r) * (1.0 - x).powi(3) * (1.0 + 3.0 * x + 6.0 * x * x)
            }
            Modifier::CharmmSwitch { start } if r.re > start => {
                let (on, off) = (start * start, end * end);
                formula(r) * (off - r * r).powi(2) * (off + 2.0 * r * r - 3.0 * on) / (off - on).powi(3)
            }
            _ => formula(r),
        };
        modified * self.factors.as_ref().map_or(1.0, |factors| factors[atoms[0]] * factors[atoms[1]])
    }

    fn exact(&self, sample: &Sample) -> Exact {
        let (atoms, cutoff) = (self.types.len(), self.laws.iter().map(|law| law.2).fold(0.0, f64::max));
        let with_scales = |scale: fn(f64) -> f64| {
            let pairs = self.pairs.iter().map(|pair| ScaledPair::new(pair.atoms[0], pair.atoms[1], scale(pair.scale)));
            Fluid { types: (0..atoms).collect(), pairs: pairs.collect(), ..Fluid::pure(atoms, 1.0, cutoff) }
        };
        // Excluded pairs may coincide, or have no finite law.
        let finite = |value: Complex| if value.is_finite() { value } else { 0.0.into() };
        let at = |atoms: [usize; 2], r: f64| energy_and_force(|r| finite(self.between(atoms, r)), r);
        let total = |scale: fn(f64) -> f64, of: &dyn Fn([usize; 2], f64) -> f64| {
            with_scales(scale).sum_of(sample, |atoms, r| of(atoms, r.re).into()).energy
        };
        let curvature = |atoms, r: f64| (at(atoms, r).1 - at(atoms, r - 1e-9).1) / 1e-9;
        let squares = total(|scale| scale * scale, &|atoms, r| curvature(atoms, r).powi(2));
        let virial = total(f64::abs, &|atoms, r| r * at(atoms, r).1.abs());
        Exact {
            sum: with_scales(|scale| scale).sum_of(sample, |atoms, r| finite(self.between(atoms, r))),
            least_force: 1e-4 * cutoff * (2.0 * squares / atoms as f64).sqrt(),
            energy_scale: total(f64::abs, &|atoms, r| at(atoms, r).0.abs()).max(virial / 12.0),
        }
    }
}

struct Exact {
    sum: Sum,
    least_force: f64,
    energy_scale: f64,
}

impl Exact {
    /// The largest error of forces, energy and virial, on the scales that the crate documents.
    fn error(&self, found: &Results) -> f64 {
        let [forces, expected] = [&found.forces, &self.sum.forces].map(|forces| forces.as_flattened());
        let virials = found.virial.as_flattened().iter().zip(self.sum.virial.as_flattened());
        let of_virial = virials.map(|(found, expected)| (found - expected).abs() / (12.0 * self.energy_scale));
        let others = [
            rms_difference(forces, expected, 3) / rms(expected, 3).max(self.least_force),
            (found.energy - self.sum.energy).abs() / self.energy_scale,
        ];
        of_virial.chain(others).map(f64::abs).max_by(f64::total_cmp).unwrap()
    }
}

fn solver(sample: &Sample, laws: &PairLaws, options: &Options) -> Solver {
    let mut solver = Solver::new(&sample.system(), options).unwrap();
    laws.add_to(&mut solver).unwrap();
    solver
}

fn dimer(distance: f64) -> Sample {
    Sample::new([[0.0; 3], [0.6 * distance, 0.0, 0.8 * distance]], [0.0; 2], cubic(20.0))
}

/// Random mixtures that move and are strained, on every instruction set.
fn assert_mixtures_keep_the_tolerance(seeds: impl Iterator<Item = u64>) {
    let choices = [&named()[..], &AWKWARD.map(function)].concat();
    for seed in seeds {
        let (mut rng, sets) = (Rng::with_seed(seed), InstructionSet::available().collect::<Vec<_>>());
        let melt = Sample::melt(rng.usize(40..260), SKEWED, seed).scaled(0.6 + 0.5 * rng.f64());
        let mut sample = uncharged(melt.with_periodicity(PERIODICITIES[seed as usize % 4]));
        let first = rng.usize(..choices.len());
        let mixture = Mixture::random(&sample, &choices[first..choices.len().min(first + 3)], &mut rng);
        let mut solvers = [1e-2, 1e-4, 2e-5, 1e-7, 1e-10].map(|tolerance| {
            let options = Options::new().tolerance(tolerance).instructions(sets[rng.usize(..sets.len())]);
            (mixture.solver(&sample, &options), tolerance)
        });
        for _ in 0..3 {
            let exact = mixture.exact(&sample);
            for (solver, tolerance) in &mut solvers {
                let error = exact.error(&step(solver, &sample).unwrap());
                assert!(error <= *tolerance, "{error:e} at {tolerance:e} for seed {seed}");
            }
            sample = sample.scaled(1.0 + 0.01 * signed(&mut rng));
            sample.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.03 * signed(&mut rng));
        }
    }
}

#[test]
fn mixtures_of_any_laws_match_the_plain_sum() {
    assert_mixtures_keep_the_tolerance(0..32);
}

#[test]
#[ignore = "a long sweep"]
fn many_more_mixtures_match_the_plain_sum() {
    assert_mixtures_keep_the_tolerance(share_of(32..2000));
}

#[test]
fn a_single_pair_keeps_the_tolerance_at_any_distance() {
    let kinks = [1.3 * 2f64.powf(1.0 / 6.0), 1.7, 2.0 - 1e-7, 2.0 + 1e-7, 2.099, 4.0 - 1e-7];
    for law in [&named()[..], &AWKWARD.map(function)].concat() {
        let mixture = Mixture::pure(2, law, 4.0);
        for tolerance in [1e-4, 1e-9] {
            let mut kept = mixture.solver(&dimer(1.0), &Options::new().tolerance(tolerance));
            for distance in (0..70).map(|step| 0.02 * 1.079f64.powi(step)).chain(kinks) {
                let (sample, exact) = (dimer(distance), mixture.exact(&dimer(distance)));
                let found = step(&mut kept, &sample).unwrap();
                let is_zero = exact.energy_scale == 0.0 && found.energy == 0.0 && found.forces == [[0.0; 3]; 2];
                assert!(is_zero || exact.error(&found) <= tolerance, "{:e} at {distance}", exact.error(&found));
            }
        }
    }
}

#[test]
fn crystals_keep_the_tolerance_with_a_shell_at_the_cutoff() {
    let mut rng = Rng::with_seed(1);
    for (jitter, tolerance) in [(1e-7, 1e-3), (1e-3, 1e-4), (1e-9, 1e-9)] {
        let mut crystal = face_centred(3, 2.0);
        crystal.positions.as_flattened_mut().iter_mut().for_each(|x| *x += jitter * signed(&mut rng));
        let mixture = Mixture::pure(108, named()[0].clone(), 2.0);
        let found = step(&mut mixture.solver(&crystal, &Options::new().tolerance(tolerance)), &crystal).unwrap();
        assert_close(mixture.exact(&crystal).error(&found), 0.0, tolerance);
    }
}

#[test]
fn tables_give_their_law_and_end_at_their_first_point() {
    let (sample, (_, formula)) = (uncharged(Sample::melt(200, SKEWED, 1)), named()[4].clone());
    let distances: Vec<f64> = (0..=800).map(|point| 0.2 * 20f64.powf(f64::from(point) / 800.0)).collect();
    let (energies, forces): (Vec<_>, Vec<_>) = distances.iter().map(|&r| energy_and_force(formula, r)).unzip();
    for (forces, tolerance) in [(None, 1e-4), (None, 1e-11), (Some(&forces[..]), 1e-8)] {
        let mixture = Mixture::pure(200, (Law::table(&distances, &energies, forces), formula), 3.9);
        let mut solver = mixture.solver(&sample, &Options::new().tolerance(tolerance));
        // The spline itself is within 1e-6 of the formula.
        assert_close(mixture.exact(&sample).error(&step(&mut solver, &sample).unwrap()), 0.0, tolerance.max(1e-6));
        let mut clash = sample.clone();
        clash.positions[7] = linalg::add(clash.positions[3], [0.19, 0.0, 0.0]);
        assert!(step(&mut solver, &clash).unwrap_err().to_string().contains("not finite for atoms 3 and 7"));
    }
}

#[test]
fn a_few_atoms_may_have_a_varying_law_with_a_solvent() {
    static COUPLING: AtomicU64 = AtomicU64::new(0);
    let soft: Formula = |r| (0.2 + 0.1 * COUPLING.load(Relaxed) as f64 + (r / 1.4).powi(6)).inv();
    let (mut sample, mut rng) = (uncharged(Sample::melt(1200, SKEWED, 2).scaled(1.6)), Rng::with_seed(2));
    let varying = (Law::varying(move |r| energy_and_force(soft, r)), soft);
    let mixture = Mixture {
        types: (0..1200).map(|atom| if atom % 100 < 2 { 7 + atom % 2 } else { 3 }).collect(),
        laws: vec![([3, 7], varying, 4.0), ([8, 3], named()[4].clone(), 3.0)],
        pairs: bonded(&sample, 4.0, &mut rng).pairs,
        modifier: Modifier::Shift,
        factors: None,
    };
    let mut solver = mixture.solver(&sample, &Options::new().tolerance(1e-4));
    for coupling in 0..5 {
        COUPLING.store(coupling, Relaxed);
        sample.positions.as_flattened_mut().iter_mut().for_each(|x| *x += 0.1 * signed(&mut rng));
        assert_close(mixture.exact(&sample).error(&step(&mut solver, &sample).unwrap()), 0.0, 1e-4);
    }
}

#[test]
fn a_soft_law_lets_atoms_coincide() {
    let mixture = Mixture::pure(2, function(AWKWARD[4]), 4.0);
    let found = step(&mut mixture.solver(&dimer(1.0), &Options::new()), &dimer(0.0)).unwrap();
    assert_eq!((found.energy, found.forces), (40.0, vec![[0.0; 3]; 2]));
}

#[test]
fn laws_beyond_the_most_that_are_fitted_still_count() {
    let (sample, choices) = (uncharged(Sample::melt(150, SKEWED, 3)), named());
    let pairs = (0..95).flat_map(|a| (0..=a).map(move |b| [a, b]));
    let laws = pairs.map(|[a, b]| ([a, b], choices[(a + 2 * b) % 5].clone(), 3.0)).collect();
    let mixture = Mixture {
        types: (0..150).map(|atom| atom % 95).collect(),
        laws,
        ..Mixture::pure(0, function(AWKWARD[0]), 1.0)
    };
    let found = step(&mut mixture.solver(&sample, &Options::new().tolerance(1e-3)), &sample).unwrap();
    assert_close(mixture.exact(&sample).error(&found), 0.0, 1e-3);
}

#[test]
fn virials_by_atom_and_the_tail_are_those_of_the_lennard_jones_terms() {
    let (sample, options) = (uncharged(Sample::melt(200, SKEWED, 4)), Options::new().tolerance(1e-10));
    for modifier in [Modifier::None, Modifier::Shift, Modifier::Switch { start: 3.0 }] {
        let fluid = Fluid { modifier, ..Fluid::mixture(200, 1.3, 4.0, &mut Rng::with_seed(4)) };
        let laws = (0..16).fold(PairLaws::new(&fluid.types), |laws, entry| {
            let [sigma, epsilon] = fluid.well([entry / 4, entry % 4]);
            laws.between(entry / 4, entry % 4, Law::lennard_jones(sigma, epsilon), 4.0)
        });
        let solvers = [
            solver(&sample, &laws.modifier(modifier).tail_correction(true), &options),
            lennard_jones::solver(&sample, &fluid.terms().long_range(LongRange::Tail), &options),
        ];
        let [found, expected] = solvers.map(|mut solver| {
            let mut virials = vec![linalg::ZERO; 200];
            let request = Request::new().atom_virials(&mut virials).energy();
            (
                solver.compute(&sample.positions, &sample.charges, &sample.cell, request).unwrap().energy.unwrap(),
                virials,
            )
        });
        assert_close(found.0 / expected.0, 1.0, 1e-10);
        assert_close(relative_error(&found.1, &expected.1, 0.0), 0.0, 1e-10);
    }
}

#[test]
fn the_tail_of_a_screened_law_has_the_factors() {
    let (yukawa, _) = function(|r| (-r / 2.0).exp() / r);
    let laws = PairLaws::new(&[0, 0]).between(0, 0, yukawa, 3.0).factors(&[5.0, -2.0]).tail_correction(true);
    let found = step(&mut solver(&dimer(4.0), &laws, &Options::new().tolerance(1e-10)), &dimer(4.0)).unwrap();
    // ∫ r exp(−r/2) dr from 3 on is 10 exp(−3/2).
    assert_close(found.energy / (TAU * 9.0 / 8000.0 * 10.0 * (-1.5f64).exp()), 1.0, 1e-10);
}

#[test]
fn any_units_serve() {
    let (sample, formula) = (uncharged(Sample::melt(200, SKEWED, 5)), named()[2].1);
    let exact = Mixture::pure(200, function(formula), 4.0).exact(&sample).sum;
    for (length, energy) in [(1e-10, 1e-21), (1e6, 1e30)] {
        let law = Law::buckingham(900.0 * energy, 0.2 * length, 1.5 * energy * f64::powi(length, 6));
        let (laws, scaled) = (PairLaws::new(&[0; 200]).between(0, 0, law, 4.0 * length), sample.scaled(length));
        let found = step(&mut solver(&scaled, &laws, &Options::new().tolerance(1e-4)), &scaled).unwrap();
        let forces: Vec<f64> = found.forces.as_flattened().iter().map(|force| force * length / energy).collect();
        let expected = exact.forces.as_flattened();
        assert_close(rms_difference(&forces, expected, 3) / rms(expected, 3), 0.0, 1e-4);
    }
}

#[test]
fn a_liquid_has_the_same_bits_on_any_threads_and_its_steps_neither_allocate_nor_call_the_law() {
    let (water, calls) = (uncharged(Sample::water(14, 1)), Arc::new(AtomicU64::new(0)));
    let types: Vec<usize> = (0..water.charges.len()).map(|atom| atom % 3).collect();
    let counter = calls.clone();
    let law = Law::function(move |r| {
        counter.fetch_add(1, Relaxed);
        energy_and_force(|r| plain([3.0, 0.6], r), r)
    });
    let laws = PairLaws::new(&types).between(0, 0, law, 10.0).modifier(Modifier::Switch { start: 8.5 });
    let [mut one, mut three] =
        [1, 3].map(|count| solver(&water, &laws, &Options::new().tolerance(1e-4).threads(count)));
    let [first, second] = [&mut one, &mut three].map(|solver| step(solver, &water).unwrap());
    assert_eq!((first.energy, &first.forces), (second.energy, &second.forces));
    let (mut forces, called, allocated) = (first.forces, calls.load(Relaxed), counting::calls());
    one.compute(&water.positions, &water.charges, &water.cell, Request::new().forces(&mut forces).energy()).unwrap();
    assert_eq!(counting::calls(), allocated);
    // Of 190,000 pairs, only those within rounding of the cutoff.
    assert!(calls.load(Relaxed) - called < 20);
}

#[test]
fn smooth_forces_have_no_steps_between_the_pieces() {
    let mixture = Mixture::pure(2, function(AWKWARD[1]), 4.0);
    let mut solver = mixture.solver(&dimer(1.0), &Options::new().tolerance(1e-2).smooth(true));
    // The kink at 2.1 is in the piece from x = 35/128 to 36/128.
    for edge in [34.0, 35.0, 36.0].map(|number: f64| 4.0 * (number / 128.0).sqrt()) {
        let [below, above] = [-1e-10, 1e-10].map(|side| step(&mut solver, &dimer(edge + side)).unwrap().forces[0][0]);
        assert_close(below, above, 1e-9);
    }
}

#[test]
fn bad_laws_are_refused_with_their_place_and_cause_and_the_solver_stays_usable() {
    let one = |law: Law| PairLaws::new(&[0, 5]).between(5, 0, law, 4.0);
    let (good, line, nan) = (one(named()[0].0.clone()), [1.0, 2.0, 3.0, 4.0], f64::NAN);
    let refusals = [
        (one(Law::mie(1.0, 1.0, 6.0, 12.0)), "types 0 and 5 has the parameters [1.0, 1.0, 6.0, 12.0]"),
        (one(Law::morse(nan, 1.0, 1.0)), "finite ones"),
        (one(Law::table(&line, &line[..3], None)), "4 distances, but 3 energies"),
        (one(Law::table(&[1.0, 3.0, 2.0, 4.0], &line, None)), "do not ascend at point 2"),
        (one(Law::table(&line[..3], &line[..3], None)), "needs 4"),
        (one(Law::table(&line[..3], &line[..3], Some(&[-1.0; 3]))), "ends at 3, before its cutoff of 4"),
        (one(Law::table(&line, &line, Some(&[0.0, nan, 0.0, 0.0]))), "forces are not finite at point 1"),
        (one(Law::function(|r| ((3.0 - r).sqrt(), 0.5 / (3.0 - r).sqrt()))), "not finite between r = 2.9"),
        (one(Law::function(move |_| (nan, nan))), "not finite between r = 4.999e-1 and 4.000e0"),
        (one(Law::function(|r| (1.0 / r, -1.0 / (r * r)))), "not the negative slope of its energy"),
        (one(function(|r| 1.0 / r + 1e-7 * (1e4 * r).sin()).0), "cannot be fitted within 1e-5, as it is noisy"),
        (one(function(|r| r.powi(-3)).0).tail_correction(true), "faster than r⁻³"),
        (one(Law::varying(|_| (0.0, 0.0))).tail_correction(true), "with a varying law"),
        (good.clone().modifier(Modifier::CharmmForceSwitch { start: 3.0 }), "force switch"),
        (good.clone().modifier(Modifier::Switch { start: 4.5 }), "starts at 4.5"),
        (good.clone().between(0, 0, Law::morse(1.0, 1.0, 1.0), -1.0), "cutoff"),
        (good.clone().factors(&[1.0]), "factors has 1 entries"),
        (good.clone().factors(&[1.0, nan]), "factor of atom 1"),
        (good.clone().scaled_pairs(&[ScaledPair::excluded(0, 2)]), "atom 2"),
        (PairLaws::new(&[0]), "types has 1 entries"),
    ];
    let (sample, mut solver) = (dimer(1.5), solver(&dimer(1.5), &good, &Options::new()));
    let before = step(&mut solver, &sample).unwrap();
    for (laws, cause) in refusals {
        let message = laws.add_to(&mut solver).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert!(step(&mut solver, &dimer(0.0)).unwrap_err().to_string().contains("atoms 0 and 1 coincide"));
    let derivative = solver.derivative(&sample.positions, &sample.charges, &sample.cell, &Direction::new());
    assert!(derivative.unwrap_err().to_string().contains("pair laws with a derivative"));
    assert_eq!(step(&mut solver, &sample).unwrap().forces, before.forces);
    good.tail_correction(true).add_to(&mut solver).unwrap();
    assert!(step(&mut solver, &Sample { cell: Cell::open(), ..sample }).unwrap_err().to_string().contains("open ax"));
}
