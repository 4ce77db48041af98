//! A uniform external field.

use pme::{Cell, Error, Options, Request, Solver, System, Units};
use pme_core::linalg::ZERO;

use crate::assert_close;
use crate::derivatives::{assert_derivatives, sample};

#[test]
fn a_lone_atom_feels_just_the_field_in_any_units() {
    let (positions, dipoles, cell) = ([[1.0, 2.0, 3.0]], [[0.5, 0.0, 0.0]], Cell::open());
    let options = Options::new().units(Units::EvAngstrom).permittivity(3.0).external_field([0.0, 0.0, 0.25]);
    let found = pme::compute(&System::new(&positions, &[2.0], cell).with_dipoles(&dipoles), &options).unwrap();
    assert_eq!((found.energy, found.terms.external, found.potentials[0]), (-1.5, Some(-1.5), -0.75));
    assert_eq!((found.forces[0], found.fields.unwrap()[0]), ([0.0, 0.0, 0.5], [0.0, 0.0, 0.25]));
    assert_eq!((found.torques.unwrap()[0], found.virial[2]), ([0.0, -0.125, 0.0], [0.25, 0.5, 1.5]));
    assert_eq!(pme::compute(&System::new(&positions, &[0.0], cell), &options).unwrap().potentials, [-0.75]);
}

#[test]
fn its_results_are_derivatives_of_the_energy_and_the_atoms_share_its_virial() {
    let (charges, options) = (sample(), Options::new().external_field([0.02, -0.03, 0.05]));
    assert_derivatives(&charges, &options);
    assert_derivatives(&charges.with_periodicity([true, true, false]).with_dipoles(1.0, 1), &options);
    let (mut solver, mut virials) = (Solver::new(&charges.system(), &options).unwrap(), [ZERO; 21]);
    let request = Request::new().atom_virials(&mut virials).virial();
    let total = solver.compute(&charges.positions, &charges.charges, &charges.cell, request).unwrap().virial.unwrap();
    assert_close(virials.iter().map(|virial| virial[0][2]).sum(), total[0][2], 1e-9);
}

#[test]
fn what_has_no_meaning_in_it_is_refused() {
    let (charges, options) = (sample(), Options::new().external_field([1.0, 0.0, 0.0]));
    let system = charges.system();
    assert!(matches!(pme::group_energies(&system, &[0; 21], 1, &options), Err(Error::Unsupported { .. })));
    assert!(matches!(pme::planar_average(&system, 2, &[0.0], &options), Err(Error::Unsupported { .. })));
    assert!(
        pme::compute(&system, &options.external_field([f64::NAN; 3]))
            .unwrap_err()
            .to_string()
            .contains("external field")
    );
}
