//! The virial along open axes, which a lattice sum does not give.

use std::array::from_fn;

use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, ZERO};

use crate::communicator::Communicator;
use crate::{Atoms, Cell, Outputs, Totals, Variation};

/// The projectors on the open directions of a cell, and on the periodic ones.
#[derive(Clone, Copy, Debug)]
pub struct OpenAxes {
    open: Mat3,
    periodic: Mat3,
}

impl OpenAxes {
    /// The projectors of `cell`.
    pub fn of(cell: &Cell) -> Self {
        let (mut open, mut periodic) = (ZERO, IDENTITY);
        for axis in (0..3).filter(|&axis| !cell.periodic()[axis]) {
            let normal = linalg::unit(cell.vectors()[axis]);
            linalg::add_outer(&mut open, 1.0, normal, normal);
        }
        linalg::add_scaled(&mut periodic, -1.0, &open);
        Self { open, periodic }
    }

    /// The projector on the open directions, and that on the periodic ones.
    pub fn projectors(&self) -> [Mat3; 2] {
        [self.open, self.periodic]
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
    /// Σ **μ** ⊗ **E**, by which the virial of dipoles that follow the strain exceeds that of dipoles that stay as they are.
    pub fn dipole_moments(&self, outputs: &Outputs) -> Mat3 {
        let mut moments = ZERO;
        (0..self.dipoles.len())
            .for_each(|atom| linalg::add_outer(&mut moments, 1.0, self.dipoles[atom], outputs.field(atom)));
        moments
    }

    /// Completes the virial from the `outputs` of the same sum. Only its components along periodic axes are kept.
    ///
    /// A strain along an open axis moves no image, so the other components are Σ r ⊗ F.
    pub fn complete_open_virial(&self, ranks: &dyn Communicator, outputs: &mut Outputs, totals: &mut Totals) {
        if self.cell.dimensions() == 3 {
            return;
        }
        self.variation.into_iter().for_each(|variation| self.vary_open_virial(&variation, outputs));
        let force = |atom: usize| outputs.force(self, atom);
        let mut weighted = self.weigh_by(force);
        let (own_centre, mut net_force, mut moments) = (centre_of(weighted), [0.0; 3], self.dipole_moments(outputs));
        for (atom, &position) in self.positions.iter().enumerate() {
            linalg::add_outer(&mut moments, 1.0, linalg::sub(position, own_centre), force(atom));
            net_force = linalg::add(net_force, force(atom));
        }
        if ranks.size() > 1 {
            // Moving each rank's arms to the origin, and the sum to the common centre, takes one reduction.
            linalg::add_outer(&mut moments, 1.0, own_centre, net_force);
            ranks.sum_parts(&mut [moments.as_flattened_mut(), &mut net_force, &mut weighted]);
            linalg::add_outer(&mut moments, -1.0, centre_of(weighted), net_force);
        }
        totals.virial = OpenAxes::of(&self.cell).virial(&totals.virial, &moments);
    }

    /// Completes the change of the virial in the same way.
    fn vary_open_virial(&self, variation: &Variation, outputs: &mut Outputs) {
        let Outputs { fields, changes, change, .. } = outputs;
        let force_change = |atom: usize| -> Vec3 {
            from_fn(|k| variation.charge(atom) * fields[atom][k] + self.charges[atom] * changes[atom][k])
        };
        let (centre, mut moments) = (centre_of(self.weigh_by(force_change)), ZERO);
        for (atom, (&position, &[x, y, z, _])) in self.positions.iter().zip(&*fields).enumerate() {
            linalg::add_outer(&mut moments, self.charges[atom], variation.displacement(atom), [x, y, z]);
            linalg::add_outer(&mut moments, 1.0, linalg::sub(position, centre), force_change(atom));
        }
        change.virial = OpenAxes::of(&self.cell).virial(&change.virial, &moments);
    }

    /// Σ w**r** and Σ w, with the size of each atom's `force` as its weight.
    ///
    /// Errors leave a small net force, which must not be multiplied by a long arm. So the arms start where the forces
    /// are, and not at the origin or at a mean that one stray atom can drag away.
    fn weigh_by(&self, force: impl Fn(usize) -> Vec3) -> [f64; 4] {
        self.positions.iter().enumerate().fold([0.0; 4], |sums, (atom, &[x, y, z])| {
            let weight: f64 = force(atom).map(f64::abs).iter().sum();
            from_fn(|k| sums[k] + weight * [x, y, z, 1.0][k])
        })
    }
}

fn centre_of([x, y, z, weight]: [f64; 4]) -> Vec3 {
    [x, y, z].map(|sum| sum / weight.max(f64::MIN_POSITIVE))
}
