//! Lays the mesh over the atoms. Along open axes it follows them, so vacuum costs nothing.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Error, Geometry, Real, Result, SortedAtoms};
use pme_math::linalg::{self, Vec3};

use crate::scheme::{Layout, MeshScheme};

/// A mesh is planned anew once the atoms fill less of an open axis than this.
const LEAST_FILLING: f64 = 0.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    layout: Layout,
    shape: [usize; 3],
    is_smooth: bool,
    /// How far the mesh is from its usual place, in mesh spacings.
    offset: Vec3,
    /// Where the mesh starts along each open axis.
    starts: Option<Vec3>,
    /// The extents of the atoms when they were first seen.
    planned: Option<Vec3>,
}

impl Frame {
    pub fn new(scheme: &MeshScheme) -> Self {
        let MeshScheme { layout, is_smooth, .. } = *scheme;
        Self { layout, shape: scheme.sizes.shape, is_smooth, offset: [0.0; 3], starts: None, planned: None }
    }

    /// Starts afresh at another `offset`.
    pub fn shift(&mut self, offset: Vec3) {
        (self.offset, self.starts) = (offset, None);
    }

    /// The atoms in the cell that the mesh covers.
    pub fn view<'a>(&self, geometry: &Geometry<'a>) -> Geometry<'a> {
        let cell = self.layout.mesh_cell(&geometry.cell, self.shape);
        let fraction = |axis: usize| match cell.periodic()[axis] {
            true => self.offset[axis] / self.shape[axis] as f64,
            false => self.starts.unwrap_or_default()[axis] / linalg::norm(cell.vectors()[axis]),
        };
        Geometry { cell, origin: cell.cartesian(from_fn(fraction)), ..*geometry }
    }

    /// Whether no stencil can run off an open axis.
    pub fn holds<T: Real>(&self, atoms: &SortedAtoms<T>) -> bool {
        let end = |axis: usize| self.layout.counts[axis] as f64 / self.shape[axis] as f64;
        (0..3).all(|axis| atoms.cell().periodic()[axis] || atoms.stays_within(axis, end(axis)))
    }

    /// Centres the mesh on the atoms, and fails if it no longer suits their extent.
    ///
    /// A move by whole mesh spacings changes no result. So a frozen mesh makes only such moves, and a smooth one does
    /// wherever the atoms leave the room.
    pub fn centre_on(&mut self, geometry: &Geometry, ranks: &dyn Communicator, is_frozen: bool) -> Result<()> {
        let (bounds, spans) = (geometry.open_bounds(ranks), self.layout.region.lengths());
        let extents = bounds.map(|[low, high]| high - low);
        let (planned, mut starts) = (*self.planned.get_or_insert(extents), [0.0; 3]);
        for axis in (0..3).filter(|&axis| !geometry.cell.periodic()[axis]) {
            let (room, spacing) = (spans[axis] - extents[axis], self.layout.spacings()[axis][0]);
            let centred = bounds[axis][0] - 0.5 * room + self.offset[axis] * spacing.min(0.45 * room);
            let in_step = self.starts.map(|old| old[axis] + ((centred - old[axis]) / spacing).round() * spacing);
            let in_step = in_step.filter(|start| (start - centred).abs() < 0.5 * room);
            let has_shrunk = planned[axis] - extents[axis] > (1.0 - LEAST_FILLING) * spans[axis];
            starts[axis] = match in_step {
                Some(start) if is_frozen || (self.is_smooth && !has_shrunk) => start,
                _ if room >= 0.0 && !has_shrunk && !is_frozen => centred,
                _ => {
                    return Err(Error::invalid(
                        "plan",
                        "its mesh does not suit the extent of the atoms along an open axis",
                    ));
                }
            };
        }
        self.starts = Some(starts);
        Ok(())
    }
}
