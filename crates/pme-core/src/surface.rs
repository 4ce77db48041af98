//! The surface term of bulk: E = f |**m**|², where **m** is the dipole of the cell or its normal part.

use std::array::from_fn;
use std::f64::consts::TAU;

use crate::communicator::Communicator;
use crate::{Atoms, Error, Outputs, Result, Sums, Totals, Variation};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, dot};

/// What surrounds a bulk system at infinity. The term uses M = Σ qᵢrᵢ + μᵢ with the positions as given, never wrapped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Surface {
    /// A conductor, which adds nothing.
    #[default]
    Conducting,
    /// A sphere of cells in a dielectric ε, which adds 2π|M|² / ((2ε + 1) V).
    Sphere {
        /// The relative permittivity ε of the surroundings; 1 is vacuum.
        dielectric: f64,
    },
    /// A stack of layers, which adds 2π(M·n)²/V, with n normal to the first two cell vectors.
    Planar,
}

impl Surface {
    #[doc(hidden)]
    pub fn check(self) -> Result<()> {
        match self {
            Self::Sphere { dielectric } if dielectric.is_nan() || dielectric < 1.0 => {
                Err(Error::invalid("dielectric", format!("{dielectric} is not a relative permittivity of 1 or more")))
            }
            _ => Ok(()),
        }
    }

    /// Adds the term, for dipoles that stay as they are under a strain. Returns its net force, which acts on a net charge.
    #[doc(hidden)]
    pub fn add_to(self, ranks: &dyn Communicator, atoms: &Atoms, outputs: &mut Outputs, totals: &mut Totals) -> Vec3 {
        let normal = linalg::unit(atoms.cell.dual()[2]);
        let (projector, factor) = match self {
            Self::Conducting => return [0.0; 3],
            Self::Sphere { dielectric } => (IDENTITY, TAU / ((2.0 * dielectric + 1.0) * atoms.cell.volume())),
            Self::Planar => (linalg::outer(normal, normal), TAU / atoms.cell.volume()),
        };
        let moment =
            |atom: usize| linalg::add(linalg::scale(atoms.positions[atom], atoms.charges[atom]), atoms.dipole(atom));
        let [mut whole, mut of_dipoles] = [[0.0; 3]; 2];
        for atom in 0..atoms.len() {
            (whole, of_dipoles) = (linalg::add(whole, moment(atom)), linalg::add(of_dipoles, atoms.dipole(atom)));
        }
        let mut net = [atoms.charges.iter().sum()];
        ranks.sum_parts(&mut [&mut whole, &mut of_dipoles, &mut net]);
        let gradient = linalg::scale(linalg::project(&projector, whole), 2.0 * factor);
        for (field, &position) in outputs.fields.iter_mut().zip(atoms.positions) {
            *field = from_fn(|k| if k < 3 { field[k] - gradient[k] } else { field[k] + dot(gradient, position) });
        }
        // The energy and virial of atoms with this `moment`, of which `dipole` is the part that no strain changes.
        let share = |moment: Vec3, dipole: Vec3| {
            let (energy, projected) = (0.5 * dot(gradient, moment), linalg::project(&projector, moment));
            let mut virial = linalg::sum_of([(energy, &IDENTITY), (-1.0, &linalg::outer(gradient, projected))]);
            linalg::add_outer(&mut virial, 0.5, dipole, gradient);
            linalg::add_outer(&mut virial, factor, of_dipoles, projected);
            Sums::new(energy, linalg::symmetric_part(&virial))
        };
        (0..outputs.virials.len())
            .for_each(|atom| outputs.virials.add(atom, 1.0, &share(moment(atom), atoms.dipole(atom)).virial));
        totals.add_to(|terms| &mut terms.surface, share(whole, of_dipoles));
        atoms.variation.into_iter().for_each(|variation| vary(atoms, &variation, (whole, &projector, factor), outputs));
        linalg::scale(gradient, -net[0])
    }
}

/// Adds the changes of the term whose **m** is the `projector` times the `whole` dipole.
fn vary(atoms: &Atoms, variation: &Variation, (whole, projector, factor): (Vec3, &Mat3, f64), outputs: &mut Outputs) {
    let strained = |vector: Vec3| linalg::combine(vector, &variation.strain);
    let motion = |atom: usize| linalg::add(variation.displacement(atom), strained(atoms.positions[atom]));
    let moment = |atom: usize| {
        linalg::add(
            linalg::scale(motion(atom), atoms.charges[atom]),
            linalg::scale(atoms.positions[atom], variation.charge(atom)),
        )
    };
    // A strain s tilts the normal, and so changes the projector P by 2PsP − sP − Ps.
    let (project, dipole) = (|vector: Vec3| linalg::project(projector, vector), linalg::project(projector, whole));
    let projected = linalg::sub(linalg::scale(strained(dipole), 2.0), strained(whole));
    let change = linalg::sub(project((0..atoms.len()).map(moment).fold(projected, linalg::add)), strained(dipole));

    let gradient = linalg::scale(dipole, 2.0 * factor);
    let gradient_change =
        linalg::sub(linalg::scale(change, 2.0 * factor), linalg::scale(gradient, variation.dilation()));
    for (atom, field) in outputs.changes.iter_mut().enumerate() {
        (0..3).for_each(|k| field[k] -= gradient_change[k]);
        field[3] += dot(gradient_change, atoms.positions[atom]) + dot(gradient, motion(atom));
    }
    let energy = 0.5 * (dot(gradient_change, dipole) + dot(gradient, change));
    outputs.change.energy += energy;
    linalg::add_scaled(&mut outputs.change.virial, energy, &IDENTITY);
    linalg::add_outer(&mut outputs.change.virial, -1.0, gradient_change, dipole);
    linalg::add_outer(&mut outputs.change.virial, -1.0, gradient, change);
}
