//! Bad input gets an error that names its cause, and leaves the solver usable.

use pme::{Cell, Error, Kernel, Method, Options, Request, ScaledPair, Solver, Surface, System};
use pme_workspace::sample::Sample;

use crate::{METHODS, PERIODICITIES, SKEWED, assert_within, exact, options};

fn refusal(sample: &Sample, options: &Options) -> Error {
    pme::compute(&sample.system(), options).unwrap_err()
}

#[test]
fn bad_atoms_are_named_at_planning_and_at_any_step() {
    type Case = (fn(&mut Sample), &'static str);
    let cases: [Case; 7] = [
        (|sample| sample.positions[17][1] = f64::NAN, "the position of atom 17 is not a finite number"),
        (|sample| sample.positions[3][2] = f64::NEG_INFINITY, "the position of atom 3 is not a finite number"),
        (|sample| sample.charges[59] = f64::INFINITY, "the charge of atom 59 is not a finite number"),
        (|sample| sample.positions[4][0] = 1e200, "a coordinate of atom 4"),
        (|sample| sample.charges[4] = 1e200, "the charge of atom 4"),
        (|sample| sample.positions[8] = sample.positions[40], "atoms 8 and 40 coincide"),
        (|sample| sample.charges.truncate(59), "charges has 59 entries, but 60 are needed"),
    ];
    for (method, periodic) in METHODS.into_iter().flat_map(|method| PERIODICITIES.map(|periodic| (method, periodic))) {
        let (good, options) = (Sample::melt(60, SKEWED, 1).with_periodicity(periodic), options(method, 1e-4));
        let (mut solver, expected) = (Solver::new(&good.system(), &options).unwrap(), exact(&good, &Options::new()));
        for (spoil, message) in cases {
            let (mut bad, mut forces) = (good.clone(), vec![[7.0; 3]; 60]);
            spoil(&mut bad);
            let in_step = solver
                .compute(&bad.positions, &bad.charges, &bad.cell, Request::new().forces(&mut forces))
                .unwrap_err();
            assert!(in_step.to_string().contains(message), "{in_step}");
            assert_eq!((in_step, forces), (refusal(&bad, &options), vec![[7.0; 3]; 60]));
            assert_within(&solver.compute_all(&good.positions, &good.charges, &good.cell).unwrap(), &expected, 1e-4);
        }
    }
}

#[test]
fn charges_coincide_across_the_cell() {
    let mut sample = Sample::melt(60, SKEWED, 2);
    sample.positions[9] = pme_core::linalg::add(sample.positions[2], SKEWED[2]);
    for method in METHODS {
        assert!(matches!(refusal(&sample, &options(method, 1e-5)), Error::Coincident { first: 2, second: 9, .. }));
    }
}

#[test]
fn uncharged_atoms_may_overlap_where_the_result_is_finite() {
    let mut sample = Sample::melt(60, SKEWED, 3);
    (sample.charges[0], sample.charges[1]) = (0.0, 0.0);
    let expected = exact(&sample, &Options::new());
    for method in METHODS {
        sample.positions[0] = sample.positions[1];
        let mut solver = Solver::new(&sample.system(), &options(method, 1e-6)).unwrap();
        let results = solver.compute_all(&sample.positions, &sample.charges, &sample.cell).unwrap();
        crate::assert_close(results.potentials[0], expected.potentials[1], 1e-5);

        sample.positions[0] = sample.positions[5];
        let energy =
            solver.compute(&sample.positions, &sample.charges, &sample.cell, Request::new().energy()).unwrap().energy;
        crate::assert_close(energy.unwrap(), expected.energy, 1e-4);
        let with_potentials = solver.compute_all(&sample.positions, &sample.charges, &sample.cell);
        assert!(matches!(with_potentials, Err(Error::Coincident { first: 0, second: 5, .. })));
    }
}

#[test]
fn bad_cells() {
    let singular =
        [[[0.0; 3]; 3], [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [2.0, 3.0, 0.0]], [[f64::NAN; 3]; 3], [[1e200; 3]; 3]];
    singular.into_iter().for_each(|vectors| assert!(matches!(Cell::new(vectors), Err(Error::InvalidCell { .. }))));
    assert!(Cell::with_periodicity([[1.0, 1.0, 0.0], [2.0, 2.0, 0.0], [0.0; 3]], [true, true, false]).is_err());
    assert!(Cell::with_periodicity([[1.0, 1.0, 0.0], [f64::NAN; 3], [0.0; 3]], [true, false, false]).is_ok());
}

#[test]
fn bad_pairs_and_buffers() {
    let sample = Sample::melt(10, SKEWED, 4);
    let with = |pairs: &[ScaledPair]| refusal(&Sample { pairs: pairs.to_vec(), ..sample.clone() }, &Options::new());
    assert!(matches!(
        with(&[ScaledPair::excluded(0, 1), ScaledPair::excluded(10, 2)]),
        Error::PairOutOfRange { pair: 1, atom: 10, .. }
    ));
    assert!(matches!(with(&[ScaledPair::excluded(3, 3)]), Error::InvalidPair { first: 3, .. }));
    assert!(matches!(with(&[ScaledPair::new(3, 4, f64::NAN)]), Error::InvalidPair { second: 4, .. }));
    assert!(matches!(
        with(&[ScaledPair::new(3, 4, 0.5), ScaledPair::excluded(4, 3)]),
        Error::InvalidPair { first: 3, second: 4, .. }
    ));

    let mut solver = Solver::new(&sample.system(), &Options::new()).unwrap();
    let short_buffer =
        solver.compute(&sample.positions, &sample.charges, &sample.cell, Request::new().forces(&mut [[0.0; 3]; 9]));
    assert!(matches!(short_buffer, Err(Error::LengthMismatch { array: "forces", .. })));
    let fewer_atoms = solver.compute(&sample.positions[..9], &sample.charges[..9], &sample.cell, Request::new());
    assert!(matches!(fewer_atoms, Err(Error::LengthMismatch { array: "positions", .. })));
}

#[test]
fn bad_options() {
    let (sample, new) = (Sample::melt(10, SKEWED, 5), Options::new);
    for tolerance in [0.0, 1e-13, 0.1, f64::NAN] {
        assert!(matches!(refusal(&sample, &new().tolerance(tolerance)), Error::ToleranceOutOfRange { .. }));
    }
    let invalid = [
        new().cutoff(-1.0),
        new().alpha(f64::NAN),
        new().width(2),
        new().width(17),
        new().mesh([8, 0, 8]),
        new().skin(-1.0),
        new().threads(0),
        new().permittivity(0.0),
        new().kernel(Kernel::Yukawa { kappa: 0.0 }),
        new().surface(Surface::Sphere { dielectric: -0.5 }),
    ];
    invalid
        .iter()
        .for_each(|options| assert!(matches!(refusal(&sample, options), Error::InvalidOption { .. }), "{options:?}"));
    let conflicting = [
        new().method(Method::Direct).mesh([8; 3]),
        new().method(Method::Prolate).alpha(0.3),
        new().wave_number_cutoff(2.0).width(5),
    ];
    conflicting.iter().for_each(|options| assert!(matches!(refusal(&sample, options), Error::Unsupported { .. })));
    let too_large = [
        new().mesh([100_000; 3]),
        new().mesh([usize::MAX; 3]),
        new().mesh([64; 3]).memory_limit(1 << 20),
        new().method(Method::Direct).cutoff(1e6),
    ];
    too_large
        .iter()
        .for_each(|options| assert!(matches!(refusal(&sample, options), Error::LimitExceeded { .. }), "{options:?}"));
    assert!(matches!(refusal(&sample, &options(Method::Prolate, 1e-8).cutoff(1e-3)), Error::ToleranceNotMet { .. }));
}

#[test]
fn no_atoms_one_atom_and_no_charge_are_valid() {
    for (method, periodic) in METHODS.into_iter().flat_map(|method| PERIODICITIES.map(|periodic| (method, periodic))) {
        let (cell, options) = (Cell::with_periodicity(SKEWED, periodic).unwrap(), options(method, 1e-5));
        assert_eq!(pme::compute(&System::new(&[], &[], cell), &options).unwrap().energy, 0.0);
        let uncharged = pme::compute(&System::new(&[[1.0; 3]; 3], &[0.0; 3], cell), &options).unwrap();
        assert_eq!((uncharged.energy, uncharged.forces, uncharged.virial), (0.0, vec![[0.0; 3]; 3], [[0.0; 3]; 3]));
        let one = Sample::new([[1.0; 3]], [2.0], cell);
        assert_within(&one.compute(&options), &exact(&one, &Options::new()), 1e-5);
    }
}
