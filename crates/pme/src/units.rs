//! Systems of units. They differ only in the Coulomb constant.

use std::f64::consts::PI;

use crate::choices::named_choice;

/// In coulombs, exact.
pub const ELEMENTARY_CHARGE: f64 = 1.602_176_634e-19;
/// Exact.
const AVOGADRO: f64 = 6.022_140_76e23;
/// In farads per metre, from CODATA 2022.
const VACUUM_PERMITTIVITY: f64 = 8.854_187_818_8e-12;
/// The thermochemical one, in joules.
const CALORIE: f64 = 4.184;

named_choice! {
    /// The units of positions, charges and results. Charges are in elementary charges, except in SI.
    Units as "units" {
        /// Any units in which the Coulomb constant is one.
        #[default]
        Reduced = "reduced",
        /// Electronvolts and ångströms.
        EvAngstrom = "ev-angstrom",
        /// Kilocalories per mole and ångströms.
        KcalMolAngstrom = "kcal-mol-angstrom",
        /// Kilojoules per mole and nanometres.
        KjMolNm = "kj-mol-nm",
        /// Hartrees and bohrs.
        Atomic = "atomic",
        /// Joules, metres and coulombs.
        Si = "si",
    }
}

impl Units {
    /// The k in E = k q₁q₂/r, in vacuum.
    pub fn coulomb_constant(self) -> f64 {
        let si = 1.0 / (4.0 * PI * VACUUM_PERMITTIVITY);
        let joule_metres = si * ELEMENTARY_CHARGE * ELEMENTARY_CHARGE;
        match self {
            Self::Reduced | Self::Atomic => 1.0,
            Self::EvAngstrom => joule_metres / ELEMENTARY_CHARGE * 1e10,
            Self::KcalMolAngstrom => joule_metres * AVOGADRO / (1e3 * CALORIE) * 1e10,
            Self::KjMolNm => joule_metres * AVOGADRO / 1e3 * 1e9,
            Self::Si => si,
        }
    }

    /// The symbols of the units of energy, length and charge.
    pub fn symbols(self) -> [&'static str; 3] {
        match self {
            Self::Reduced => ["q²/L", "L", "q"],
            Self::EvAngstrom => ["eV", "Å", "e"],
            Self::KcalMolAngstrom => ["kcal/mol", "Å", "e"],
            Self::KjMolNm => ["kJ/mol", "nm", "e"],
            Self::Atomic => ["Ha", "bohr", "e"],
            Self::Si => ["J", "m", "C"],
        }
    }
}
