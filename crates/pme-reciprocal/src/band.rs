//! The modes that the kernel does not cut off, and where the spectrum keeps them.
//!
//! The real-to-complex pass runs along y, so only its modes from zero up are kept, in groups across the lanes.
//! Along x and z the kept modes go 0, 1, …, and then from the most negative up to −1.

use std::f64::consts::TAU;
use std::ops::Range;

use pme_core::Cell;
use pme_core::communicator::Decomposition;
use pme_math::linalg::norm;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Band {
    /// The lengths of the transforms.
    pub lengths: [usize; 3],
    /// The number of modes that are kept along each axis.
    pub kept: [usize; 3],
    pub lanes: usize,
    /// The first group of y modes that this rank holds, and the end.
    held_groups: [usize; 2],
    /// The first kept z mode that this rank holds in the pass along x, and the end.
    held_sheets: [usize; 2],
}

impl Band {
    /// Every mode with |k| up to `limit`, in the periodic cell of the transform.
    pub fn new(cell: &Cell, lengths: [usize; 3], limit: f64, lanes: usize) -> Self {
        let highest = cell.vectors().map(|vector| (limit * norm(vector) / TAU).min(1e9) as usize);
        let both_signs = |axis: usize| (2 * highest[axis] + 1).min(lengths[axis]);
        let kept = [both_signs(0), highest[1].min(lengths[1] / 2) + 1, both_signs(2)];
        Self { lengths, kept, lanes, ..Self::default() }.shared(Decomposition::WHOLE, 0)
    }

    /// The same band, as `rank` holds it.
    pub fn shared(self, decomposition: Decomposition, rank: usize) -> Self {
        let [groups, sheets] =
            [decomposition.part(rank, 1, self.kept[1].div_ceil(self.lanes)), decomposition.part(rank, 0, self.kept[2])];
        Self { held_groups: [groups.start, groups.end], held_sheets: [sheets.start, sheets.end], ..self }
    }

    /// The groups of y modes that are held. They are counted from the first of those.
    #[inline]
    pub fn groups(&self) -> usize {
        self.held_groups[1] - self.held_groups[0]
    }

    #[inline]
    pub fn held_y_modes(&self) -> Range<usize> {
        let [start, end] = self.held_groups.map(|group| (group * self.lanes).min(self.kept[1]));
        start..end
    }

    #[inline]
    pub fn held_z_modes(&self) -> Range<usize> {
        self.held_sheets[0]..self.held_sheets[1]
    }

    /// The numbers in the spectrum for one x and one z mode: a real and an imaginary vector for each group.
    #[inline]
    pub fn row_len(&self) -> usize {
        2 * self.lanes * self.groups()
    }

    /// How many of the kept modes along x or z are not negative.
    #[inline]
    pub fn upper(&self, axis: usize) -> usize {
        self.kept[axis].div_ceil(2)
    }

    /// The points of a transform along x or z that lie outside the band.
    #[inline]
    pub fn gap(&self, axis: usize) -> Range<usize> {
        self.upper(axis)..self.upper(axis) + self.lengths[axis] - self.kept[axis]
    }

    /// The place in its transform of a kept mode along x or z.
    #[inline]
    pub fn point(&self, axis: usize, kept: usize) -> usize {
        if kept < self.upper(axis) { kept } else { kept + self.lengths[axis] - self.kept[axis] }
    }

    /// The signed number of a kept mode along x or z.
    #[inline]
    pub fn mode(&self, axis: usize, kept: usize) -> i32 {
        kept as i32 - if kept < self.upper(axis) { 0 } else { self.kept[axis] as i32 }
    }

    /// The signed numbers of a kept mode along all axes.
    #[inline]
    pub fn modes(&self, [x, y, z]: [usize; 3]) -> [i32; 3] {
        [self.mode(0, x), y as i32, self.mode(2, z)]
    }

    /// The largest magnitude of a kept mode's number.
    pub fn highest(&self, axis: usize) -> usize {
        if axis == 1 { self.kept[1] - 1 } else { self.kept[axis] / 2 }
    }

    /// Whether a y mode is its own mirror image, and so counts once.
    #[inline]
    pub fn is_real(&self, y_mode: usize) -> bool {
        y_mode == 0 || 2 * y_mode == self.lengths[1]
    }
}
