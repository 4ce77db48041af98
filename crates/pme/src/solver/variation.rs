//! Splits a direction into what an engine has to compute and what symmetries give.
//!
//! A rotation turns the results. Scaling a wire or a cluster of point charges by 1 + λ divides its potentials by that.
//! Gaussian charges in a wire are scaled along, and narrowed again.
//! A translation changes nothing. A strain along an open axis moves no image, and so is a displacement of the atoms.
//! What is left for the engine is a symmetric strain within the periodic directions of a slab or of bulk.

use std::array::from_fn;

use pme_core::{Atoms, Error, Field, OpenAxes, Outputs, Result, Surface, Totals, Variation, check_magnitudes};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, ZERO};

use crate::{Derivative, Direction, Options};

pub(super) struct Decomposed {
    /// What is left for the engine: the variation of each atom, and a symmetric strain.
    atoms: Vec<[f64; 4]>,
    strain: Mat3,
    /// Antisymmetric.
    rotation: Mat3,
    scaling: f64,
}

impl Decomposed {
    pub fn new(atoms: &Atoms, direction: &Direction, surface: Surface) -> Result<Self> {
        let Direction { positions, charges, strain } = *direction;
        Error::check_length("the changes of the positions", atoms.len(), positions.map_or(atoms.len(), <[_]>::len))?;
        Error::check_length("the changes of the charges", atoms.len(), charges.map_or(atoms.len(), <[_]>::len))?;
        check_magnitudes("change of the position", positions.unwrap_or_default().as_flattened(), 3)?;
        check_magnitudes("change of the charge", charges.unwrap_or_default(), 1)?;
        if check_magnitudes("strain", strain.as_flattened(), 1).is_err() {
            return Err(Error::invalid("strain", "an entry is not finite, or is above 1e25"));
        }
        let [open, periodic] = OpenAxes::of(&atoms.cell).projectors();
        let block = |rows: &Mat3, columns: &Mat3| linalg::product(rows, &linalg::product(&strain, columns));
        let (within, across, outside) = (block(&periodic, &periodic), block(&periodic, &open), block(&open, &open));
        let turning = linalg::sum_of([(0.5, &within), (1.0, &across), (0.5, &outside)]);
        let rotation = linalg::sum_of([(1.0, &turning), (-1.0, &linalg::transpose(&turning))]);
        let (scaling, symmetric) = match atoms.cell.dimensions() {
            0 if atoms.widths.is_empty() => (linalg::trace(&strain) / 3.0, ZERO),
            1 => (linalg::trace(&within), ZERO),
            _ => (0.0, linalg::symmetric_part(&within)),
        };
        let rest = linalg::product(&open, &linalg::sum_of([(1.0, &strain), (-1.0, &rotation), (-scaling, &IDENTITY)]));
        let origin = atoms.positions.first().copied().unwrap_or_default();
        let varied = |atom: usize| {
            let of_strain = linalg::combine(linalg::sub(atoms.positions[atom], origin), &rest);
            let [x, y, z] = positions.map_or(of_strain, |positions| linalg::add(positions[atom], of_strain));
            [x, y, z, charges.map_or(0.0, |charges| charges[atom])]
        };
        let mut atoms: Vec<_> = (0..atoms.len()).map(varied).collect();
        if surface == Surface::Conducting {
            remove_translation(&mut atoms);
        }
        Ok(Self { atoms, strain: symmetric, rotation, scaling })
    }

    pub fn variation(&self) -> Variation<'_> {
        Variation { atoms: &self.atoms, strain: self.strain, widening: -self.scaling }
    }

    /// The rms displacement, with each atom weighted by q².
    pub fn rms_displacement(&self, charges: &[f64]) -> f64 {
        let moved = |(&[x, y, z, _], charge): (&[f64; 4], &f64)| charge * charge * (x * x + y * y + z * z);
        (self.atoms.iter().zip(charges).map(moved).sum::<f64>() / linalg::sum_of_squares(charges)).sqrt()
    }

    /// From the results of an engine in reduced units, to those of the `options`.
    pub fn assemble(
        &self,
        charges: &[f64],
        Outputs { fields, changes, change, .. }: &Outputs,
        totals: &Totals,
        options: &Options,
    ) -> Result<Derivative> {
        let (Self { rotation, scaling, .. }, variation, constant) =
            (self, self.variation(), options.coulomb_constant());
        let turning = linalg::sum_of([(1.0, rotation), (-2.0 * scaling, &IDENTITY)]);
        let force = |(atom, &[x, y, z, _]): (usize, &Field)| -> Vec3 {
            let (turned, change) = (linalg::combine([x, y, z], &turning), &changes[atom]);
            from_fn(|k| constant * (variation.charge(atom) * [x, y, z][k] + charges[atom] * (change[k] + turned[k])))
        };
        let potential = |(field, change): (&Field, &Field)| constant * (change[3] - scaling * field[3]);
        let turned = linalg::product(&totals.virial, rotation);
        let virial = linalg::sum_of([(1.0, &change.virial), (2.0, &turned), (-scaling, &totals.virial)]);
        let mut derivative = Derivative {
            energy: constant * (change.energy - scaling * totals.terms.total()),
            forces: fields.iter().enumerate().map(force).collect(),
            potentials: fields.iter().zip(changes).map(potential).collect(),
            virial: linalg::sum_of([(constant, &linalg::symmetric_part(&virial))]),
            keeps_tolerance: true,
        };
        // The surface term's force on a net charge changes too, and is no error.
        if options.conserve_momentum == Some(true) && options.surface == Surface::Conducting {
            remove_net_force(&mut derivative.forces, charges);
        }
        let all = [derivative.forces.as_flattened(), &derivative.potentials, derivative.virial.as_flattened()];
        if all.iter().all(|values| values.iter().all(|value| value.is_finite())) {
            Ok(derivative)
        } else {
            Err(Error::invalid(
                "direction",
                "the derivative overflows, because it is too large or some charges are too close",
            ))
        }
    }
}

/// In proportion to each q².
fn remove_net_force(forces: &mut [Vec3], charges: &[f64]) {
    let (net, squares) = (forces.iter().copied().fold([0.0; 3], linalg::add), linalg::sum_of_squares(charges));
    for (force, charge) in forces.iter_mut().zip(charges).filter(|_| squares > 0.0) {
        *force = linalg::sub(*force, linalg::scale(net, charge * charge / squares));
    }
}

/// A mesh is not quite invariant under a translation, which would swamp the rest if it is most of the displacement.
/// A smaller one stays, so that the derivative is exactly that of the mesh's own results.
fn remove_translation(atoms: &mut [[f64; 4]]) {
    let count = atoms.len() as f64;
    let Some(&first) = atoms.first() else { return };
    let [x, y, z, squares] = atoms.iter().fold([0.0; 4], |sums, atom| {
        let apart: Vec3 = from_fn(|k| atom[k] - first[k]);
        [sums[0] + apart[0], sums[1] + apart[1], sums[2] + apart[2], sums[3] + linalg::dot(apart, apart)]
    });
    let offset = [x, y, z].map(|sum| sum / count);
    let mean: Vec3 = from_fn(|k| first[k] + offset[k]);
    if linalg::dot(mean, mean) > squares / count - linalg::dot(offset, offset) {
        atoms.iter_mut().for_each(|atom| (0..3).for_each(|k| atom[k] -= mean[k]));
    }
}
