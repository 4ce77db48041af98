//! The sizes of results, and errors relative to them.

use pme_core::linalg::Mat3;
use pme_core::parallel::{self, *};
use pme_core::team::Team;
use pme_core::{Error, Field, Result, Totals};

use super::Errors;
use super::survey::Survey;
use crate::request::CHUNK;

/// Where forces cancel, the tolerance refers to this part of q²/d².
pub(crate) const FORCE_FLOOR: f64 = 0.1;
const MAX_TASKS: usize = 64;

/// The sizes of the results of one evaluation, in reduced units.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Magnitudes {
    pub mean_square_charge: f64,
    pub rms_force: f64,
    pub rms_potential: f64,
    pub energy: f64,
    is_finite: bool,
}

impl Magnitudes {
    pub fn of(team: &dyn Team, charges: &[f64], fields: &[Field], totals: &Totals) -> Self {
        let (mut partials, chunk) = ([[0.0; 5]; MAX_TASKS], fields.len().div_ceil(MAX_TASKS).max(CHUNK));
        parallel::for_each(
            fields.par_chunks(chunk).zip(charges.par_chunks(chunk)).zip(&mut partials[..]),
            |((fields, charges), partial)| {
                let mut sums = [0.0; 5];
                for (field, &charge) in fields.iter().zip(charges) {
                    let terms = [charge * field[0], charge * field[1], charge * field[2], field[3], charge];
                    sums = std::array::from_fn(|k| sums[k] + terms[k] * terms[k]);
                }
                *partial = sums;
            },
        );
        let used = &partials[..fields.len().div_ceil(chunk)];
        let own = |k: usize| if k < 5 { used.iter().map(|sums| sums[k]).sum() } else { fields.len() as f64 };
        let [sums @ .., atoms] = team.summed::<6>(std::array::from_fn(own));
        let [x, y, z, potential, charge] = sums.map(|sum| sum / atoms.max(1.0));
        let energy = totals.terms.total();
        let is_finite = (x + y + z + potential + energy + totals.virial.as_flattened().iter().sum::<f64>()).is_finite();
        Self {
            mean_square_charge: charge,
            rms_force: (x + y + z).sqrt(),
            rms_potential: potential.sqrt(),
            energy,
            is_finite,
        }
    }

    pub fn is_finite(&self) -> bool {
        self.is_finite
    }

    pub fn check_finite(&self) -> Result<()> {
        let cause = "the results overflow, because some charges are too large or too close for the precision";
        if self.is_finite { Ok(()) } else { Err(Error::invalid("system", cause)) }
    }
}

/// What the tolerance multiplies.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Scales {
    /// For the rms error of the forces.
    pub force: f64,
    /// For the rms error of the potentials.
    pub potential: f64,
    /// For the error of the energy.
    pub energy: f64,
    /// For the errors of the virial's components.
    pub virial: f64,
}

impl Scales {
    pub(crate) fn times(self, factor: f64) -> Self {
        Self {
            force: factor * self.force,
            potential: factor * self.potential,
            energy: factor * self.energy,
            virial: factor * self.virial,
        }
    }

    /// From two rms errors, and two sums with their exact values. A result that is not finite has an infinite error.
    pub(crate) fn relative(&self, forces: f64, potentials: f64, energies: [f64; 2], virials: [&Mat3; 2]) -> Errors {
        let relative = |error: f64, scale: f64| {
            if error.is_nan() { f64::INFINITY } else { error.abs() / scale.max(f64::MIN_POSITIVE) }
        };
        let components = virials[0].as_flattened().iter().zip(virials[1].as_flattened());
        Errors {
            forces: relative(forces, self.force),
            potentials: relative(potentials, self.potential),
            energy: relative(energies[0] - energies[1], self.energy),
            virial: components.map(|(found, exact)| relative(found - exact, self.virial)).fold(0.0, f64::max),
        }
    }

    /// For a kernel of this `power`.
    pub(crate) fn new(atoms: usize, spacing: f64, power: i32, seen: &Magnitudes) -> Self {
        let (squared, unit) = (seen.mean_square_charge, spacing.powi(-power));
        let energy = seen.energy.abs().max(atoms as f64 * squared * unit);
        Self {
            force: seen.rms_force.max(FORCE_FLOOR * squared * unit / spacing),
            potential: seen.rms_potential.max(squared.sqrt() * unit),
            energy,
            virial: f64::from(power) * energy,
        }
    }
}

/// The results of a tighter plan, against which others are measured.
pub(crate) struct Reference {
    pub fields: Vec<Field>,
    pub totals: Totals,
    pub magnitudes: Magnitudes,
    /// The estimated force error for a mean squared charge of one.
    pub error: f64,
    pub is_single: bool,
    pub is_direct: bool,
}

impl Reference {
    pub fn scales(&self, survey: &Survey) -> Scales {
        Scales::new(survey.atoms, survey.spacing, survey.power, &self.magnitudes)
    }

    pub fn errors_of(
        &self,
        team: &dyn Team,
        survey: &Survey,
        charges: &[f64],
        fields: &[Field],
        totals: &Totals,
    ) -> Errors {
        let (mut forces, mut potentials) = (0.0, 0.0);
        for ((found, exact), charge) in fields.iter().zip(&self.fields).zip(charges) {
            forces += (0..3).map(|k| (charge * (found[k] - exact[k])).powi(2)).sum::<f64>();
            potentials += (found[3] - exact[3]).powi(2);
        }
        let [forces, potentials] = team.summed([forces, potentials]).map(|sum| (sum / survey.atoms as f64).sqrt());
        let (energies, virials) =
            ([totals.terms.total(), self.totals.terms.total()], [&totals.virial, &self.totals.virial]);
        self.scales(survey).relative(forces, potentials, energies, virials)
    }
}
