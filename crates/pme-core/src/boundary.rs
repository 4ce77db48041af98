//! What the boundary adds: the surface term in bulk, and the virial along open axes.

use std::array::from_fn;
use std::f64::consts::TAU;

use crate::communicator::Communicator;
use crate::linalg::{self, IDENTITY, Mat3, Vec3, ZERO, dot};
use crate::{AtomVirials, Atoms, Cell, Error, Field, Result, Totals, Wanted};

/// What surrounds a bulk system at infinity. The term uses M = Σ qᵢrᵢ with the positions as given, never wrapped.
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
    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::Sphere { dielectric } if dielectric.is_nan() || dielectric < 1.0 => {
                Err(Error::invalid("dielectric", format!("{dielectric} is not a relative permittivity of 1 or more")))
            }
            _ => Ok(()),
        }
    }

    fn add_to(
        self,
        ranks: &dyn Communicator,
        atoms: &Atoms,
        fields: &mut [Field],
        virials: &mut AtomVirials,
        totals: &mut Totals,
    ) {
        if self == Self::Conducting {
            return;
        }
        let moment = |sum: Vec3, (&position, &charge): (&Vec3, &f64)| linalg::add(sum, linalg::scale(position, charge));
        let dipole = ranks.summed(atoms.positions.iter().zip(atoms.charges).fold([0.0; 3], moment));
        let normal = linalg::unit(atoms.cell.dual()[2]);
        let projected =
            |vector: Vec3| if self == Self::Planar { linalg::scale(normal, dot(vector, normal)) } else { vector };
        let (dipole, factor) = match self {
            Self::Sphere { dielectric } => (dipole, TAU / ((2.0 * dielectric + 1.0) * atoms.cell.volume())),
            _ => (projected(dipole), TAU / atoms.cell.volume()),
        };
        let gradient = linalg::scale(dipole, 2.0 * factor);
        for (field, &position) in fields.iter_mut().zip(atoms.positions) {
            *field = from_fn(|k| if k < 3 { field[k] - gradient[k] } else { field[k] + dot(gradient, position) });
        }
        for (atom, &position) in atoms.positions.iter().enumerate().take(virials.len()) {
            let mut tensor = IDENTITY.map(|row| linalg::scale(row, dot(gradient, position)));
            linalg::add_outer(&mut tensor, -2.0, gradient, projected(position));
            virials.add(atom, 1.0, &tensor);
        }
        totals.terms.surface = factor * dot(dipole, dipole);
        linalg::add_scaled(&mut totals.virial, totals.terms.surface, &IDENTITY);
        linalg::add_outer(&mut totals.virial, -1.0, gradient, dipole);
    }
}

/// The projectors on the open directions of a cell, and on the periodic ones.
#[derive(Clone, Copy, Debug)]
pub struct OpenAxes {
    open: Mat3,
    periodic: Mat3,
}

impl OpenAxes {
    /// Those of `cell`.
    pub fn of(cell: &Cell) -> Self {
        let (mut open, mut periodic) = (ZERO, IDENTITY);
        for axis in (0..3).filter(|&axis| !cell.periodic()[axis]) {
            let normal = linalg::unit(cell.vectors()[axis]);
            linalg::add_outer(&mut open, 1.0, normal, normal);
        }
        linalg::add_scaled(&mut periodic, -1.0, &open);
        Self { open, periodic }
    }

    /// A virial from its components among the periodic directions, and from the `moments` Σ r ⊗ F for the rest.
    pub fn virial(&self, within_lattice: &Mat3, moments: &Mat3) -> Mat3 {
        let between = |left, middle, right| linalg::product(left, &linalg::product(middle, right));
        let mut virial = between(&self.open, moments, &self.open);
        linalg::add_scaled(&mut virial, 1.0, &between(&self.periodic, within_lattice, &self.periodic));
        linalg::add_scaled(&mut virial, 2.0, &between(&self.open, moments, &self.periodic));
        linalg::symmetric_part(&virial)
    }
}

#[doc(hidden)]
impl Atoms<'_> {
    /// Adds all that depends on the boundary to a finished sum. The atoms must be in the caller's own cell.
    pub fn add_boundary(
        &self,
        ranks: &dyn Communicator,
        surface: Surface,
        wanted: Wanted,
        fields: &mut [Field],
        virials: &mut AtomVirials,
        totals: &mut Totals,
    ) {
        surface.add_to(ranks, self, fields, virials, totals);
        if wanted.virial && self.cell.dimensions() < 3 {
            self.complete_open_virial(ranks, fields, totals);
        }
    }

    /// Completes the virial from the whole `fields`. Of `totals`, only the components along periodic axes are kept.
    ///
    /// A strain along an open axis moves no image, so those components are Σ r ⊗ F.
    fn complete_open_virial(&self, ranks: &dyn Communicator, fields: &[Field], totals: &mut Totals) {
        let (axes, mut moments) = (OpenAxes::of(&self.cell), ZERO);
        // Errors leave a small net force, which must not be multiplied by a long arm. So the arms start where the forces
        // are, and not at the origin or at a mean that one stray atom can drag away.
        let mut weighted = [0.0; 4];
        for ((&[x, y, z], &charge), field) in self.positions.iter().zip(self.charges).zip(fields) {
            let weight = charge.abs() * (field[0].abs() + field[1].abs() + field[2].abs());
            weighted = from_fn(|k| weighted[k] + weight * [x, y, z, 1.0][k]);
        }
        let centre_of = |[x, y, z, weight]: [f64; 4]| [x, y, z].map(|sum| sum / weight.max(f64::MIN_POSITIVE));
        let (own_centre, mut net_force) = (centre_of(weighted), [0.0; 3]);
        for ((&position, &charge), &[x, y, z, _]) in self.positions.iter().zip(self.charges).zip(fields) {
            linalg::add_outer(&mut moments, charge, linalg::sub(position, own_centre), [x, y, z]);
            net_force = linalg::add(net_force, linalg::scale([x, y, z], charge));
        }
        if ranks.size() > 1 {
            // Moving each rank's arms to the origin, and the sum to the common centre, takes one reduction.
            linalg::add_outer(&mut moments, 1.0, own_centre, net_force);
            ranks.sum_parts(&mut [moments.as_flattened_mut(), &mut net_force, &mut weighted]);
            linalg::add_outer(&mut moments, -1.0, centre_of(weighted), net_force);
        }
        totals.virial = axes.virial(&totals.virial, &moments);
    }
}

#[doc(hidden)]
impl Totals {
    /// Sets the component of the Coulomb virial along a wire from the trace, which equals the energy.
    pub fn complete_by_trace(&mut self, cell: &Cell) {
        if cell.dimensions() == 1 {
            let trace: f64 = (0..3).map(|k| self.virial[k][k]).sum();
            linalg::add_scaled(&mut self.virial, self.terms.total() - trace, &OpenAxes::of(cell).periodic);
        }
    }
}
