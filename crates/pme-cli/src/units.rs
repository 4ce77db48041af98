//! For the files that fix or name their own units.

use pme::Units;
use pme_io::{FileUnits, Frame};
use pme_math::linalg;

/// The ångströms in the unit of length. Reduced units are taken as ångströms.
pub fn angstroms(units: Units) -> f64 {
    match units {
        Units::KjMolNm => 10.0,
        Units::Atomic => pme_io::BOHR,
        Units::Si => 1e10,
        _ => 1.0,
    }
}

/// Converts the lengths and dipoles of a `frame` from its own units, and returns the factor for its charges.
pub fn convert(frame: &mut Frame, own: FileUnits, units: Units) -> f64 {
    let length = own.angstroms / angstroms(units);
    let charge = own.elementary_charges * if units == Units::Si { pme::ELEMENTARY_CHARGE } else { 1.0 };
    let vectors = frame.positions.iter_mut().chain(frame.lattice.iter_mut().flatten());
    vectors.for_each(|vector| *vector = linalg::scale(*vector, length));
    frame.dipoles.iter_mut().flatten().for_each(|dipole| *dipole = linalg::scale(*dipole, length * charge));
    charge
}
