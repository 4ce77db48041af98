//! Where the grid of blocks lies: along a short basis of the lattice, and around the atoms on open axes.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Cell, Geometry, Grid};
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame {
    /// The integer combinations of the caller's cell vectors.
    basis: Mat3,
    /// Where each open axis starts, and its length.
    starts: Vec3,
    spans: Vec3,
    periodic: [bool; 3],
}

impl Frame {
    pub fn around(positions: &[Vec3], cell: &Cell, basis: Mat3, cutoff: f64, ranks: &dyn Communicator) -> Self {
        let periodic = cell.periodic();
        let mut frame = Self { basis, starts: [0.0; 3], spans: [1.0; 3], periodic };
        let bounds = frame.view(positions, cell).open_bounds(ranks);
        // The margins give a flat system a volume.
        frame.starts = bounds.map(|[low, _]| low - 0.5 * cutoff);
        frame.spans = bounds.map(|[low, high]| high - low + cutoff);
        frame
    }

    /// Whether a sort in this frame can serve atoms in `cell`.
    pub fn suits(&self, cell: &Cell) -> bool {
        self.periodic == cell.periodic()
    }

    pub fn view<'a>(&self, positions: &'a [Vec3], cell: &Cell) -> Geometry<'a> {
        let reduced = if self.basis == IDENTITY { *cell } else { cell.recombined(&self.basis) };
        let cell = reduced.with_open_lengths(self.spans);
        let fraction = |axis: usize| if self.periodic[axis] { 0.0 } else { self.starts[axis] / self.spans[axis] };
        Geometry { positions, cell, widths: &[], origin: cell.cartesian(from_fn(fraction)) }
    }
}

/// The longest edge of a block, on which the precision of its atoms' coordinates depends.
pub(crate) fn longest_edge(cell: &Cell, grid: &Grid) -> f64 {
    (0..3).map(|axis| linalg::norm(cell.vectors()[axis]) / grid.blocks[axis] as f64).fold(0.0, f64::max)
}
