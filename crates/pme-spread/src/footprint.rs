//! The box of mesh points that the atoms of one block can reach.

use std::array::from_fn;

use pme_core::{Mesh, Real, SortedAtoms};
use pme_math::linalg::{self, Mat3, Vec3, norm};

/// Covers the rounding of the sorted coordinates, as a fraction of a mesh spacing.
const ROUNDING_MARGIN: f64 = 1e-3;
/// Buffers have room for this many more points along each axis, so that drifting atoms cause no allocation.
pub(crate) const DRIFT_POINTS: usize = 2;

#[derive(Debug, Default)]
pub(crate) struct Footprint {
    /// Row a, dotted with a site and added to `centre[a]`, gives its mesh coordinate a.
    pub to_mesh: Mat3,
    /// Within the first mesh cell, which keeps the coordinates small and so precise.
    pub centre: Vec3,
    /// The coordinates of the first mesh cell that can hold an atom.
    pub first_cell: Vec3,
    /// The number of mesh cells that can hold an atom.
    pub cells: [usize; 3],
    /// For each axis, the offset within the padded mesh of each point of the box. Empty for an empty block.
    pub offsets: [Vec<usize>; 3],
    pub mesh_shape: [usize; 3],
    /// The index along each axis of the first point.
    pub first_point: [usize; 3],
}

impl Footprint {
    pub fn cover<T: Real>(&mut self, atoms: &SortedAtoms<T>, index: usize, mesh: &Mesh<T>, width: usize) {
        let (block, centre, dual) = (&atoms.blocks()[index], atoms.grid().centre(index), atoms.cell().dual());
        self.offsets.iter_mut().for_each(Vec::clear);
        if block.own_sites().is_empty() {
            return;
        }
        self.mesh_shape = mesh.shape();
        self.to_mesh = from_fn(|axis| linalg::scale(dual[axis], mesh.whole()[axis] as f64));
        for (axis, stride) in [mesh.plane_len(), mesh.pitch(), 1].into_iter().enumerate() {
            let (side, held) = (mesh.whole()[axis], self.mesh_shape[axis]);
            let whole = (centre[axis] * side as f64).floor();
            self.centre[axis] = centre[axis] * side as f64 - whole;
            let margin = atoms.drift() * norm(self.to_mesh[axis]);
            let margin = margin.min(0.5 * side as f64) + ROUNDING_MARGIN + 1e-6 * side as f64;
            let [low, high] = block.bounds.map(|bound| self.centre[axis] + bound[axis] * side as f64);
            self.first_cell[axis] = (low - margin).floor();
            self.cells[axis] = ((high + margin).floor() - self.first_cell[axis]) as usize + 1;
            self.first_point[axis] =
                (whole + self.first_cell[axis] - mesh.origin()[axis] as f64).rem_euclid(side as f64) as usize;
            assert!(
                held == side || self.first_point[axis] + self.cells[axis] + width - 1 <= held,
                "a part of a mesh has room for its blocks"
            );
            let points = (self.first_point[axis]..held).chain((0..held).cycle()).take(self.cells[axis] + width - 1);
            if self.offsets[axis].capacity() < self.cells[axis] + width - 1 {
                self.offsets[axis].reserve_exact(self.cells[axis] + width - 1 + DRIFT_POINTS);
            }
            self.offsets[axis].extend(points.map(|point| point * stride));
        }
    }

    /// The number of points along each axis.
    pub fn shape(&self) -> [usize; 3] {
        from_fn(|axis| self.offsets[axis].len())
    }
}
