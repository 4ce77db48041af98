//! For the formats that fix their own units.

use pme::Units;
use pme_core::linalg;
use pme_io::Frame;

/// The ångströms in the unit of length. Reduced units are taken as ångströms.
pub fn angstroms(units: Units) -> f64 {
    match units {
        Units::KjMolNm => 10.0,
        Units::Atomic => pme_io::BOHR,
        Units::Si => 1e10,
        _ => 1.0,
    }
}

/// An elementary charge in the unit of charge.
pub fn elementary_charge(units: Units) -> f64 {
    if units == Units::Si { pme::ELEMENTARY_CHARGE } else { 1.0 }
}

pub fn convert_from_angstroms(frame: &mut Frame, units: Units) {
    let vectors = frame.positions.iter_mut().chain(frame.lattice.iter_mut().flatten());
    vectors.for_each(|vector| *vector = linalg::scale(*vector, 1.0 / angstroms(units)));
}
