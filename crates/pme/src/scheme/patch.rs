//! A dense part of a system with empty space, which gets a finer mesh of its own.

use std::array::from_fn;

use pme_core::Cell;
use pme_math::linalg::{self, Vec3};
use pme_realspace::{Cells, OUTSIDE};

/// How far the atoms of a patch may move out of its box, in cutoffs of the coarse level.
pub(crate) const PATCH_ROOM: f64 = 0.25;
/// The strain under which patches stay more than a cutoff apart. It is more than any plan lasts.
pub(crate) const PATCH_STRAIN: f64 = 1.04;

/// A box in the fractional coordinates of a cell, which along an open axis are lengths.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Patch {
    pub centre: Vec3,
    /// Half of its edges. Along an axis where this is infinite, the patch is periodic too.
    pub half: Vec3,
}

impl Patch {
    /// The patch's own cell, which is open wherever the box ends.
    pub fn cell_in(&self, cell: &Cell) -> Cell {
        Cell::with_periodicity(*cell.vectors(), self.half.map(f64::is_infinite)).expect("a part of a lattice is one")
    }

    /// From the centre to the nearest image of a point, in fractions, and the image of the centre that this takes.
    #[inline]
    pub fn offset(&self, cell: &Cell, fraction: Vec3) -> (Vec3, Vec3) {
        let offset = linalg::sub(fraction, self.centre);
        let wraps = |axis: usize| cell.periodic()[axis] && self.half[axis].is_finite();
        let image: Vec3 = from_fn(|axis| if wraps(axis) { linalg::round(offset[axis]) } else { 0.0 });
        (linalg::sub(offset, image), image)
    }

    /// A position relative to the centre, unless it is farther outside the box than `room`, in fractions.
    #[inline]
    pub fn local(&self, cell: &Cell, position: Vec3, room: Vec3) -> Option<Vec3> {
        let (offset, image) = self.offset(cell, cell.fractional(position));
        let is_inside = (0..3).all(|axis| offset[axis].abs() <= self.half[axis] + room[axis]);
        is_inside.then(|| linalg::sub(position, cell.cartesian(linalg::add(self.centre, image))))
    }
}

/// Boxes that are so far apart that no cell of the grid touches two.
#[derive(Clone, Debug)]
pub(crate) struct Patches {
    pub cells: Cells,
    pub boxes: Vec<Patch>,
    /// By cell: the box that touches it.
    labels: Vec<u32>,
}

impl Patches {
    pub fn new(cells: Cells, boxes: Vec<Patch>) -> Self {
        let mut labels = vec![OUTSIDE; cells.count()];
        for (patch, label) in boxes.iter().zip(0..) {
            cells.for_each_run_of_box(patch.centre, patch.half, |run, _| labels[run].fill(label));
        }
        Self { cells, boxes, labels }
    }

    /// The box that holds a point in the cell of the grid with this `index`, or [`OUTSIDE`].
    #[inline]
    pub fn home(&self, cell: &Cell, fraction: Vec3, index: usize) -> u32 {
        let holds = |patch: &Patch| {
            let offset = patch.offset(cell, fraction).0;
            (0..3).all(|axis| offset[axis].abs() <= patch.half[axis])
        };
        if self.boxes.get(self.labels[index] as usize).is_some_and(holds) { self.labels[index] } else { OUTSIDE }
    }
}
