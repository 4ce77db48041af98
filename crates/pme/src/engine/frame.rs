//! Lays the mesh over the atoms. Along open axes it follows them, so vacuum costs nothing.

use pme_core::linalg::{self, Vec3};
use pme_core::team::Team;
use pme_core::{Atoms, Error, Real, Result, SortedAtoms};

use crate::plan::{Layout, MeshScheme};

/// A mesh is planned anew once the atoms fill less of an open axis than this.
const LEAST_FILLING: f64 = 0.5;

#[derive(Debug)]
pub(super) struct Frame {
    layout: Layout,
    shape: [usize; 3],
    /// Where the mesh starts along each open axis.
    starts: Vec3,
    /// The extents of the atoms when they were first seen.
    planned: Option<Vec3>,
}

impl Frame {
    pub fn new(scheme: &MeshScheme) -> Self {
        Self { layout: scheme.layout, shape: scheme.sizes.shape, starts: [0.0; 3], planned: None }
    }

    /// The atoms in the cell that the mesh covers.
    pub fn view<'a>(&self, atoms: &Atoms<'a>) -> Atoms<'a> {
        let mut view = atoms.in_cell(self.layout.mesh_cell(&atoms.cell, self.shape));
        view.origin = linalg::combine(self.starts, &view.cell.vectors().map(linalg::unit));
        view
    }

    /// Whether no stencil can run off an open axis.
    pub fn holds<T: Real>(&self, atoms: &SortedAtoms<T>) -> bool {
        let end = |axis: usize| self.layout.counts[axis] as f64 / self.shape[axis] as f64;
        (0..3).all(|axis| atoms.cell().periodic()[axis] || atoms.stays_within(axis, end(axis)))
    }

    /// Centres the mesh on the atoms, and fails if it no longer suits their extent.
    pub fn centre_on(&mut self, atoms: &Atoms, team: &dyn Team) -> Result<()> {
        let (bounds, spans) = (atoms.open_bounds(team), self.layout.region.lengths());
        let extents = bounds.map(|[low, high]| high - low);
        let planned = *self.planned.get_or_insert(extents);
        for axis in (0..3).filter(|&axis| !atoms.cell.periodic()[axis]) {
            let room = spans[axis] - extents[axis];
            if !(0.0..=spans[axis] - planned[axis] + (1.0 - LEAST_FILLING) * spans[axis]).contains(&room) {
                return Err(Error::invalid("mesh", "it does not suit the extent of the atoms along an open axis"));
            }
            self.starts[axis] = bounds[axis][0] - 0.5 * room;
        }
        Ok(())
    }
}
