//! Lays the mesh over the atoms. Along open axes it follows them, so vacuum costs nothing.

use std::array::from_fn;

use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Error, Geometry, Grid, Real, Result, SortedAtoms, Span, WindowShape};
use pme_math::linalg::{self, Vec3};

use crate::Options;
use crate::domain::Frame;
use crate::scheme::{Layout, MeshScheme, PairCost};

/// A mesh is planned anew once the atoms fill less of an open axis than this.
const LEAST_FILLING: f64 = 0.5;
/// On several ranks, atoms are sorted again after this drift, in cutoffs. The thickest skin ends a list a little sooner.
const MAX_DRIFT: f64 = 0.16;
/// The mesh of a rank has room for this many times that drift, in the cell that was planned for.
const MESH_ROOM: f64 = 1.2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct MeshFrame {
    layout: Layout,
    shape: [usize; 3],
    grid: Grid,
    pair_cost: PairCost,
    /// Set if this is one of several ranks.
    decomposition: Option<Decomposition>,
    is_smooth: bool,
    /// How far the mesh is from its usual place, in mesh spacings.
    offset: Vec3,
    /// Where the mesh starts along each open axis.
    pub starts: Option<Vec3>,
    /// The extents of the atoms when they were first seen.
    planned: Option<Vec3>,
}

impl MeshFrame {
    pub(super) fn new(scheme: &MeshScheme, options: &Options, ranks: usize) -> Result<Self> {
        let (&MeshScheme { layout, is_smooth, pair_cost, .. }, cell) = (scheme, &scheme.layout.region.cell);
        let chosen = || Ok(Decomposition::new(cell, scheme.split.cutoff(), ranks));
        let divide = || options.domains.map_or_else(chosen, |counts| Decomposition::checked(counts, cell, ranks));
        let decomposition = options.is_shared.then(divide).transpose()?;
        let (shape, grid) = (scheme.sizes.shape, decomposition.into_iter().fold(scheme.grid, Grid::divided));
        Ok(Self {
            layout,
            shape,
            grid,
            pair_cost,
            decomposition,
            is_smooth,
            offset: [0.0; 3],
            starts: None,
            planned: None,
        })
    }

    /// The planes and rows of the mesh that the atoms of a `rank` can reach.
    pub(super) fn spans(&self, scheme: &MeshScheme, rank: usize) -> [Span; 2] {
        let (decomposition, heights) = (self.decomposition(), self.layout.region.cell.heights());
        from_fn(|axis| {
            let (side, index) = (self.shape[axis] as f64, decomposition.place_of(rank)[axis] as f64);
            // The two small terms cover the margin that a block's footprint leaves for rounding.
            let margin = (MESH_ROOM * MAX_DRIFT * scheme.split.cutoff() / heights[axis] + 3e-6) * side + 0.01;
            let [low, high] = [index, index + 1.0].map(|edge| edge * side / decomposition.0[axis] as f64);
            let len = ((high + margin).floor() - (low - margin).floor()) as usize + scheme.window.width();
            Span::around((low - margin).floor().rem_euclid(side) as usize, len, self.shape[axis])
        })
    }

    /// Starts afresh at another `offset`.
    pub fn shift(&mut self, offset: Vec3) {
        (self.offset, self.starts) = (offset, None);
    }

    /// The drift in cutoffs for which a rank's mesh has room in the cell of `atoms`, which a frozen plan lets shrink at will.
    fn max_drift<T: Real>(&self, atoms: &SortedAtoms<T>) -> f64 {
        let (planned, present) = (self.layout.region.cell.heights(), atoms.cell().heights());
        let shrinkage = (0..2).map(|axis| atoms.length_unit() * present[axis] / planned[axis]).fold(1.0, f64::min);
        MAX_DRIFT * (MESH_ROOM * shrinkage).min(1.0)
    }
}

impl Frame for MeshFrame {
    fn view<'a>(&self, geometry: &Geometry<'a>) -> Geometry<'a> {
        let cell = self.layout.mesh_cell(&geometry.cell, self.shape);
        let fraction = |axis: usize| match cell.periodic()[axis] {
            true => self.offset[axis] / self.shape[axis] as f64,
            false => self.starts.unwrap_or_default()[axis] / linalg::norm(cell.vectors()[axis]),
        };
        Geometry { cell, origin: cell.cartesian(from_fn(fraction)), ..*geometry }
    }

    fn grid(&self) -> Grid {
        self.grid
    }

    fn decomposition(&self) -> Decomposition {
        self.decomposition.unwrap_or(Decomposition::WHOLE)
    }

    fn pair_cost(&self) -> PairCost {
        self.pair_cost
    }

    /// No stencil may run off an open axis, or off the mesh of this rank.
    fn holds<T: Real>(&self, atoms: &SortedAtoms<T>) -> bool {
        let end = |axis: usize| self.layout.counts[axis] as f64 / self.shape[axis] as f64;
        (0..3).all(|axis| atoms.cell().periodic()[axis] || atoms.stays_within(axis, end(axis)))
            && (self.decomposition.is_none() || atoms.drift() <= self.max_drift(atoms))
    }

    /// Centres the mesh on the atoms, and fails if it no longer suits their extent.
    ///
    /// A move by whole mesh spacings changes no result. So a frozen mesh makes only such moves, and a smooth one does
    /// wherever the atoms leave the room.
    fn centre_on(&mut self, geometry: &Geometry, ranks: &dyn Communicator, is_frozen: bool) -> Result<()> {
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
