//! One symmetric tensor for each atom: its field gradient, or the −∂φ/∂ε from which its virial follows.

use std::array::from_fn;

use crate::{Atoms, Field};
use pme_math::Radial;
use pme_math::linalg::{self, Mat3, Vec3};

/// The places of the entries in each of the two parts of a symmetric tensor.
const ENTRIES: [[[usize; 2]; 3]; 2] = [[[0, 0], [1, 1], [2, 2]], [[0, 1], [0, 2], [1, 2]]];

/// It has no atoms unless the tensors were wanted.
#[derive(Clone, Debug, Default)]
pub struct AtomTensors {
    /// The entries xx, yy, zz, and then xy, xz, yz. As fields, they take the same passes between orders and ranks.
    pub parts: [Vec<Field>; 2],
}

impl AtomTensors {
    /// Makes it zero for so many atoms.
    pub fn reset(&mut self, atoms: usize) {
        for part in &mut self.parts {
            part.clear();
            part.resize(atoms, [0.0; 4]);
        }
    }

    /// The number of atoms.
    #[inline]
    pub fn len(&self) -> usize {
        self.parts[0].len()
    }

    /// Whether there are no atoms.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.parts[0].is_empty()
    }

    /// The symmetric part of `tensor`, laid out as one entry of each part.
    #[inline]
    pub fn pack(tensor: &Mat3) -> [Vec3; 2] {
        ENTRIES.map(|part| part.map(|[row, column]| 0.5 * (tensor[row][column] + tensor[column][row])))
    }

    /// The tensor that has one entry of each part.
    #[inline]
    pub fn unpack([[xx, yy, zz, _], [xy, xz, yz, _]]: [Field; 2]) -> Mat3 {
        [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    }

    /// That of an atom.
    #[inline]
    pub fn tensor(&self, atom: usize) -> Mat3 {
        Self::unpack([self.parts[0][atom], self.parts[1][atom]])
    }

    /// Adds `factor` times the symmetric part of `tensor` to an atom.
    #[inline]
    pub fn add(&mut self, atom: usize, factor: f64, tensor: &Mat3) {
        for (part, terms) in self.parts.iter_mut().zip(Self::pack(tensor)) {
            (0..3).for_each(|k| part[atom][k] += factor * terms[k]);
        }
    }

    /// Adds the −∂φ/∂ε of one pair to both of its atoms, if there are any.
    #[inline]
    pub fn add_pair(&mut self, atoms: &Atoms, [i, j]: [usize; 2], separation: Vec3, law: Radial) {
        if !self.is_empty() {
            let tensor = separation.map(|x| linalg::scale(separation, law.field_over_r * x));
            self.add(i, atoms.charges[j], &tensor);
            self.add(j, atoms.charges[i], &tensor);
        }
    }

    /// Adds those of the same atoms from another part of the sum.
    pub fn add_all(&mut self, terms: &Self) {
        for (part, terms) in self.parts.iter_mut().zip(&terms.parts) {
            part.iter_mut().zip(terms).for_each(|(sum, term)| *sum = from_fn(|k| sum[k] + term[k]));
        }
    }

    /// Adds those of a part of the `atoms`.
    pub fn add_part(&mut self, atoms: &[usize], terms: &Self) {
        for (part, terms) in self.parts.iter_mut().zip(&terms.parts) {
            atoms.iter().zip(terms).for_each(|(&atom, term)| part[atom] = from_fn(|k| part[atom][k] + term[k]));
        }
    }

    /// Sets the component along the unit vector `direction` such that the trace is the potential, as it is for 1/r.
    pub fn complete_by_trace(&mut self, direction: Vec3, fields: &[Field]) {
        let projector = direction.map(|x| linalg::scale(direction, x));
        for (atom, field) in fields.iter().enumerate().take(self.len()) {
            let [xx, yy, zz, _] = self.parts[0][atom];
            self.add(atom, field[3] - (xx + yy + zz), &projector);
        }
    }

    /// The virial of all atoms, from their −∂φ/∂ε.
    pub fn sum(&self, charges: &[f64]) -> Mat3 {
        let mut sum = linalg::ZERO;
        (0..self.len()).for_each(|atom| linalg::add_scaled(&mut sum, 0.5 * charges[atom], &self.tensor(atom)));
        sum
    }
}
