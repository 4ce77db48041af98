//! Lattice sums that are known from the literature.

use pme::{Cell, Kernel, Method, Options, Units};
use pme_core::{Atoms, PairTable, Tolerance, Wanted};
use pme_direct::{Cutoffs, Ewald};
use pme_workspace::sample::{Sample, cubic};

use crate::{METHODS, assert_close, options};

fn fcc() -> Cell {
    Cell::new([[0.0, 0.5, 0.5], [0.5, 0.0, 0.5], [0.5, 0.5, 0.0]]).unwrap()
}

/// Two opposite ions in `cell`, with the second at the nearest distance from the first.
fn assert_madelung(cell: Cell, second: [f64; 3], constant: f64) {
    let (crystal, distance) = (Sample::new([[0.0; 3], second], [1.0, -1.0], cell), pme_core::linalg::norm(second));
    for method in METHODS {
        assert_close(-crystal.compute(&options(method, 1e-12)).energy * distance, constant, 2e-12);
    }
    let atoms = Atoms::new(&crystal.positions, &crystal.charges, &cell).unwrap();
    let mut ewald = Ewald::new(Cutoffs::for_tolerance(&atoms, Kernel::Coulomb, Tolerance::new(1e-12).unwrap()));
    let totals = ewald.compute(&atoms, &PairTable::default(), Wanted::ALL, &mut [[0.0; 4]; 2]).unwrap();
    assert_close(-totals.terms.total() * distance, constant, 1e-13);
}

#[test]
fn madelung_constants_in_bulk() {
    assert_madelung(fcc(), [0.5, 0.0, 0.0], 1.747564594633182);
    assert_madelung(cubic(1.0), [0.5; 3], 1.762674773070988);
    assert_madelung(fcc(), [0.25; 3], 1.638055053388789);
}

#[test]
fn madelung_constants_of_layers_and_the_chain() {
    let layer = |a, b| Cell::with_periodicity([a, b, [0.0; 3]], [true, true, false]).unwrap();
    assert_madelung(layer([1.0, 1.0, 0.0], [1.0, -1.0, 0.0]), [1.0, 0.0, 0.0], 1.615542626712825);
    let half_root = 0.75f64.sqrt();
    assert_madelung(layer([1.5, half_root, 0.0], [1.5, -half_root, 0.0]), [1.0, 0.0, 0.0], 1.542219721706505);
    let chain = Cell::with_periodicity([[0.0; 3], [0.0, 1.2, 1.6], [0.0; 3]], [false, true, false]).unwrap();
    assert_madelung(chain, [0.0, 0.6, 0.8], 2.0 * 2f64.ln());
}

#[test]
fn wigner_constant_with_the_background_in_energy_and_virial() {
    for method in METHODS {
        let results = Sample::new([[0.3, 0.1, -4.0]], [1.0], cubic(1.0)).compute(&options(method, 1e-12));
        assert_close(-2.0 * results.energy, 2.837297479480619, 3e-12);
        assert_close(results.potentials[0], 2.0 * results.energy, 3e-12);
        (0..3).for_each(|axis| assert_close(results.virial[axis][axis], results.energy / 3.0, 2e-12));
    }
}

#[test]
fn dispersion_sum_of_fcc() {
    for method in METHODS {
        let results = Sample::new([[0.0; 3]], [1.0], fcc()).compute(&options(method, 1e-12).kernel(Kernel::Dispersion));
        assert_close(-2.0 * results.energy / 8.0, 14.45392104374, 2e-11);
    }
}

#[test]
fn a_large_crystal_has_the_constant_of_its_cell() {
    let results = Sample::rock_salt(24, 1.0, 0.0, 0).compute(&options(Method::Prolate, 1e-9));
    assert_close(-2.0 * results.energy / 24f64.powi(3), 1.747564594633182, 2e-9);
}

#[test]
fn units_give_the_hartree_energy() {
    // Two elementary charges a bohr apart, from CODATA 2022.
    let hartrees = [
        (Units::Atomic, 1.0, 1.0, 1.0),
        (Units::EvAngstrom, 0.529177210544, 1.0, 27.211386245981),
        (Units::KcalMolAngstrom, 0.529177210544, 1.0, 627.50947406),
        (Units::KjMolNm, 0.0529177210544, 1.0, 2625.4996395),
        (Units::Si, 0.529177210544e-10, 1.602176634e-19, 4.3597447222060e-18),
    ];
    for (units, bohr, charge, hartree) in hartrees {
        let pair = Sample::new([[0.0; 3], [bohr, 0.0, 0.0]], [charge; 2], Cell::open());
        assert_close(pair.compute(&Options::new().units(units)).energy / hartree, 1.0, 1e-9);
        assert_close(pair.compute(&Options::new().units(units).permittivity(80.0)).energy / hartree, 1.0 / 80.0, 1e-9);
    }
}

#[test]
fn si_magnitudes_survive_single_precision() {
    let water = Sample::water(6, 1);
    let mut in_si = water.scaled(1e-10);
    in_si.charges.iter_mut().for_each(|charge| *charge *= 1.602176634e-19);
    let found = in_si.compute(&options(Method::Prolate, 1e-4).units(Units::Si));
    assert_eq!(found.plan.parameters.precision, pme::Precision::Single);
    let expected = water.compute(&options(Method::Direct, 1e-8).units(Units::EvAngstrom));
    assert_close(found.energy / 1.602176634e-19, expected.energy, 1e-4 * expected.plan.scales.energy);
}
