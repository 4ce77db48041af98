//! How the law ends at the cutoff, written plainly. The fast form for Lennard-Jones terms is in `lennard_jones::law`.

use pme_core::{Error, Result};
use pme_math::Radial;
use pme_math::quadrature::integrate;

/// How the law U(r) ends at the cutoff r꜀. A switch begins at its `start` r₀, which is less than r꜀.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the only field is described above")]
pub enum Modifier {
    /// The energy jumps to zero.
    #[default]
    None,
    /// U(r) − U(r꜀), which leaves the forces as they are.
    Shift,
    /// OpenMM's switch: U times 1 − 10x³ + 15x⁴ − 6x⁵, with x = (r − r₀)/(r꜀ − r₀).
    Switch { start: f64 },
    /// CHARMM's potential switch: U times 1 − 3y² + 2y³, with y = (r² − r₀²)/(r꜀² − r₀²).
    CharmmSwitch { start: f64 },
    /// CHARMM's force switch (Steinbach and Brooks, J. Comput. Chem. 15, 667). Each power r⁻²ⁿ becomes
    /// (r⁻ⁿ − r꜀⁻ⁿ)² r꜀ⁿ/(r꜀ⁿ − r₀ⁿ) beyond r₀, and is shifted to meet that below.
    CharmmForceSwitch { start: f64 },
    /// What LAMMPS's `lj/charmmfsw` styles compute: the energy of CHARMM's force switch, but the plain force times the
    /// factor of its potential switch. Beyond r₀, that force is not quite the slope of the energy.
    LammpsForceSwitch { start: f64 },
}

/// c₁₂ and c₆ of U = c₁₂/r¹² − c₆/r⁶.
pub(crate) type Coefficients = [f64; 2];

impl Modifier {
    /// For other languages. Only the switches have a `start`.
    #[doc(hidden)]
    pub fn from_name(name: &str, start: Option<f64>) -> Result<Self> {
        let switch_start = || start.ok_or_else(|| Error::invalid("modifier", format!("{name:?} needs a start")));
        let modifier = match name.to_ascii_lowercase().as_str() {
            "none" => Self::None,
            "shift" => Self::Shift,
            "switch" => Self::Switch { start: switch_start()? },
            "charmm-switch" => Self::CharmmSwitch { start: switch_start()? },
            "charmm-force-switch" => Self::CharmmForceSwitch { start: switch_start()? },
            "lammps-force-switch" => Self::LammpsForceSwitch { start: switch_start()? },
            _ => {
                let names = "none, shift, switch, charmm-switch, charmm-force-switch, lammps-force-switch";
                return Err(Error::invalid("modifier", format!("{name:?} is not one of {names}")));
            }
        };
        if start.is_some() && modifier.start().is_none() {
            return Err(Error::invalid("modifier", format!("{name:?} is no switch, and so has no start")));
        }
        Ok(modifier)
    }

    pub(crate) fn start(mut self) -> Option<f64> {
        self.start_mut().copied()
    }

    fn start_mut(&mut self) -> Option<&mut f64> {
        match self {
            Self::None | Self::Shift => None,
            Self::Switch { start }
            | Self::CharmmSwitch { start }
            | Self::CharmmForceSwitch { start }
            | Self::LammpsForceSwitch { start } => Some(start),
        }
    }

    /// The same modifier with the cutoff as its unit of length, as the functions below take it.
    pub(crate) fn in_cutoffs(mut self, cutoff: f64) -> Result<Self> {
        if let Some(start) = self.start_mut() {
            if !(*start > 0.0 && *start < cutoff) {
                let reason = format!("it starts at {start}, which is not between zero and the cutoff of {cutoff}");
                return Err(Error::invalid("switch", reason));
            }
            *start /= cutoff;
        }
        Ok(self)
    }

    /// The law within the cutoff, continued past it.
    pub(crate) fn at(self, [c12, c6]: Coefficients, r: f64) -> Radial {
        self.power(12, r).times(c12).minus(self.power(6, r).times(c6))
    }

    /// Whether it is defined for sums of powers alone.
    pub(crate) fn is_force_switch(self) -> bool {
        matches!(self, Self::CharmmForceSwitch { .. } | Self::LammpsForceSwitch { .. })
    }

    /// What becomes of any `law` at `r`, unless this is a force switch. `end` is the law's energy at the cutoff.
    pub(crate) fn applied_to(self, law: Radial, end: f64, r: f64) -> Radial {
        let Radial { potential: value, field_over_r, .. } = law;
        let switched = |switch: f64, slope: f64| Radial::new(value * switch, field_over_r * switch - value * slope / r);
        match self {
            Self::Shift => Radial::new(value - end, field_over_r),
            Self::Switch { start } if r > start => {
                let x = (r - start) / (1.0 - start);
                switched(1.0 - x.powi(3) * (10.0 - 15.0 * x + 6.0 * x * x), -30.0 * (x - x * x).powi(2) / (1.0 - start))
            }
            Self::CharmmSwitch { start } if r > start => {
                let y = (r * r - start * start) / (1.0 - start * start);
                switched(1.0 - y * y * (3.0 - 2.0 * y), -12.0 * r * y * (1.0 - y) / (1.0 - start * start))
            }
            _ => law,
        }
    }

    /// What becomes of r⁻ⁿ.
    fn power(self, n: i32, r: f64) -> Radial {
        let (value, order) = (r.powi(-n), f64::from(n));
        let field_over_r = order * value / (r * r);
        match self {
            Self::CharmmForceSwitch { start } if r > start => {
                let root = r.powi(-n / 2);
                Radial::new((root - 1.0).powi(2), order * (root - 1.0) * root / (r * r))
                    .times(1.0 / (1.0 - start.powi(n / 2)))
            }
            Self::CharmmForceSwitch { start } => Radial::new(value - start.powi(-n / 2), field_over_r),
            Self::LammpsForceSwitch { start } => {
                let [switched, energy] = [Self::CharmmSwitch { start }, Self::CharmmForceSwitch { start }]
                    .map(|law| law.power(n, r).potential);
                Radial::new(energy, field_over_r * switched / value)
            }
            _ => self.applied_to(Radial::new(value, field_over_r), 1.0, r),
        }
    }

    /// ∫ r² (U − U_modified) dr over all r, and −⅓ ∫ r³ (U − U_modified)′ dr without the jump at the cutoff.
    pub(crate) fn tail(self, [c12, c6]: Coefficients) -> [f64; 2] {
        let of_power = |n: i32| {
            let start = self.start().unwrap_or(1.0);
            let lost = |r: f64| r.powi(-n) - self.power(n, r).potential;
            // Below the start, the loss is a constant. Above it, equal steps in ln r suit the powers.
            let inside = lost(start) * start.powi(3) / 3.0
                + integrate(start.ln(), 0.0, 8, |log| (3.0 * log).exp() * lost(log.exp()));
            let energy = inside + 1.0 / f64::from(n - 3);
            [energy, energy + self.power(n, 1.0).potential / 3.0]
        };
        [0, 1].map(|kind| c12 * of_power(12)[kind] - c6 * of_power(6)[kind])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: f64 = 0.8;
    const SWITCHES: [Modifier; 3] = [
        Modifier::Switch { start: START },
        Modifier::CharmmSwitch { start: START },
        Modifier::CharmmForceSwitch { start: START },
    ];

    #[test]
    fn switches_are_continuous_and_end_at_zero() {
        for switch in SWITCHES {
            let [below, above, end] = [START - 1e-12, START + 1e-12, 1.0].map(|r| switch.at([0.3, 2.0], r));
            assert!((below.potential - above.potential).abs() < 1e-9, "{switch:?}");
            assert!((below.field_over_r - above.field_over_r).abs() < 1e-8, "{switch:?}");
            assert!(end.potential.abs() + end.field_over_r.abs() < 1e-12, "{switch:?}");
        }
    }

    #[test]
    fn forces_are_the_slopes_of_the_energies() {
        for modifier in SWITCHES.into_iter().chain([Modifier::None, Modifier::Shift]) {
            for r in [0.7, 0.85, 0.97] {
                let [below, at, above] = [r - 1e-6, r, r + 1e-6].map(|r| modifier.at([0.3, 2.0], r));
                assert!(
                    ((below.potential - above.potential) / 2e-6 - r * at.field_over_r).abs() < 1e-6,
                    "{modifier:?}"
                );
            }
        }
    }

    #[test]
    fn the_plain_tail_is_that_of_the_textbooks() {
        let [energy, virial] = Modifier::None.tail([2.0, 5.0]);
        assert!((energy - (2.0 / 9.0 - 5.0 / 3.0)).abs() < 1e-14 && (virial - (8.0 / 9.0 - 10.0 / 3.0)).abs() < 1e-14);
    }
}
