//! One symmetric tensor for each atom: its field gradient, or its virial.

use pme_math::linalg::{Mat3, Vec3};

use crate::Field;

/// The row and the column of each entry in the two parts of a symmetric tensor.
pub const TENSOR_ENTRIES: [[[usize; 2]; 3]; 2] = [[[0, 0], [1, 1], [2, 2]], [[0, 1], [0, 2], [1, 2]]];

/// The entries xx, yy, zz, and then xy, xz, yz. As two columns, they take the passes of any other output.
#[derive(Clone, Debug, Default)]
pub struct Tensors<C = Vec<Field>>(pub [C; 2]);

impl Tensors {
    /// The number of atoms.
    #[inline]
    pub fn len(&self) -> usize {
        self.0[0].len()
    }

    /// Whether there are no atoms.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0[0].is_empty()
    }

    /// The symmetric part of `tensor`, laid out as one entry of each column.
    #[inline]
    pub fn pack(tensor: &Mat3) -> [Vec3; 2] {
        TENSOR_ENTRIES.map(|part| part.map(|[row, column]| 0.5 * (tensor[row][column] + tensor[column][row])))
    }

    /// The tensor that has one entry of each column.
    #[inline(always)]
    pub fn unpack<X: Copy>([[xx, yy, zz, _], [xy, xz, yz, _]]: [[X; 4]; 2]) -> [[X; 3]; 3] {
        [[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]
    }

    /// The tensor of an atom.
    #[inline]
    pub fn tensor(&self, atom: usize) -> Mat3 {
        Self::unpack([self.0[0][atom], self.0[1][atom]])
    }

    /// Adds `factor` times the symmetric part of `tensor` to an atom.
    #[inline]
    pub fn add(&mut self, atom: usize, factor: f64, tensor: &Mat3) {
        for (part, terms) in self.0.iter_mut().zip(Self::pack(tensor)) {
            (0..3).for_each(|k| part[atom][k] += factor * terms[k]);
        }
    }

    /// Gives half of the `tensor` of a pair to each of its atoms, if there are any.
    #[inline]
    pub fn share(&mut self, pair: [usize; 2], tensor: &Mat3) {
        if !self.is_empty() {
            pair.into_iter().for_each(|atom| self.add(atom, 0.5, tensor));
        }
    }
}
