//! The last steps of every sum: the terms of the boundary, and the virial along open axes.

use std::array::from_fn;

use crate::communicator::Communicator;
use crate::{Atoms, Cell, Extras, Field, Sums, Surface, Totals, Variation, Wanted};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, ZERO};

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
    /// Adds the energy of each Gaussian cloud with itself.
    pub fn add_own_clouds(&self, fields: &mut [Field], extras: &mut Extras, totals: &mut Totals) {
        let unit = RadialDerivatives::gaussian_cloud(1.0, 0.0).0;
        let sums = extras.add_own(self, fields, |atom| match self.pair_width([atom; 2]) {
            0.0 => RadialDerivatives::default(),
            width => RadialDerivatives(from_fn(|n| unit[n] / width.powi(2 * n as i32 + 1))),
        });
        totals.terms.self_energy += sums.energy;
        linalg::add_scaled(&mut totals.virial, 1.0, &sums.virial);
    }

    /// Adds all that depends on the boundary to a finished sum. The atoms must be in the caller's own cell.
    pub fn add_boundary(
        &self,
        ranks: &dyn Communicator,
        surface: Surface,
        wanted: Wanted,
        fields: &mut [Field],
        extras: &mut Extras,
        totals: &mut Totals,
    ) {
        surface.add_to(ranks, self, fields, extras, totals);
        if wanted.virial && self.cell.dimensions() < 3 {
            self.complete_open_virial(ranks, fields, extras, totals);
            self.variation.into_iter().for_each(|variation| self.vary_open_virial(variation, fields, extras));
        }
    }

    /// Turns the virial of dipoles that follow the strain into that of dipoles that stay as they are.
    pub fn hold_dipoles(&self, fields: &[Field], totals: &mut Totals) {
        if !self.dipoles.is_empty() {
            let mut moments = ZERO;
            for (&dipole, &[x, y, z, _]) in self.dipoles.iter().zip(fields) {
                linalg::add_outer(&mut moments, 1.0, dipole, [x, y, z]);
            }
            totals.virial = linalg::symmetric_part(&linalg::sum_of([(1.0, &totals.virial), (-1.0, &moments)]));
        }
    }

    /// Completes the virial from the whole `fields`. Of `totals`, only the components along periodic axes are kept.
    ///
    /// A strain along an open axis moves no image, so those components are Σ r ⊗ F.
    fn complete_open_virial(&self, ranks: &dyn Communicator, fields: &[Field], extras: &Extras, totals: &mut Totals) {
        let force = |atom: usize| extras.force(self, atom, &fields[atom]);
        let mut weighted = self.weigh_by(force);
        let (own_centre, mut net_force, mut moments) = (centre_of(weighted), [0.0; 3], ZERO);
        for (atom, &position) in self.positions.iter().enumerate() {
            linalg::add_outer(&mut moments, 1.0, linalg::sub(position, own_centre), force(atom));
            net_force = linalg::add(net_force, force(atom));
        }
        for (&dipole, &[x, y, z, _]) in self.dipoles.iter().zip(fields) {
            linalg::add_outer(&mut moments, 1.0, dipole, [x, y, z]);
        }
        if ranks.size() > 1 {
            // Moving each rank's arms to the origin, and the sum to the common centre, takes one reduction.
            linalg::add_outer(&mut moments, 1.0, own_centre, net_force);
            ranks.sum_parts(&mut [moments.as_flattened_mut(), &mut net_force, &mut weighted]);
            linalg::add_outer(&mut moments, -1.0, centre_of(weighted), net_force);
        }
        totals.virial = OpenAxes::of(&self.cell).virial(&totals.virial, &moments);
    }

    /// The same for the change of the virial.
    fn vary_open_virial(&self, variation: &Variation, fields: &[Field], extras: &mut Extras) {
        let force_change = |atom: usize| -> Vec3 {
            from_fn(|k| variation.charge(atom) * fields[atom][k] + self.charges[atom] * extras.changes[atom][k])
        };
        let (centre, mut moments) = (centre_of(self.weigh_by(force_change)), ZERO);
        for (atom, (&position, &[x, y, z, _])) in self.positions.iter().zip(fields).enumerate() {
            linalg::add_outer(&mut moments, self.charges[atom], variation.displacement(atom), [x, y, z]);
            linalg::add_outer(&mut moments, 1.0, linalg::sub(position, centre), force_change(atom));
        }
        extras.change.virial = OpenAxes::of(&self.cell).virial(&extras.change.virial, &moments);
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

#[doc(hidden)]
impl Sums {
    /// Sets the component of the Coulomb virial along a wire from the trace, which equals the energy.
    pub fn complete_by_trace(&mut self, cell: &Cell) {
        if cell.dimensions() == 1 {
            let lack = self.energy - linalg::trace(&self.virial);
            linalg::add_scaled(&mut self.virial, lack, &OpenAxes::of(cell).periodic);
        }
    }
}

#[doc(hidden)]
impl Totals {
    /// See [`Sums::complete_by_trace`].
    pub fn complete_by_trace(&mut self, cell: &Cell) {
        let mut sums = Sums::new(self.terms.total(), self.virial);
        sums.complete_by_trace(cell);
        self.virial = sums.virial;
    }
}
