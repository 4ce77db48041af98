//! The decomposition of the cell into blocks, and of each block into bins.

use std::array::from_fn;

use crate::Cell;
use crate::communicator::Decomposition;
use pme_math::linalg::{Vec3, norm};

/// Enough work for one task, with its data in the second-level cache.
const ATOMS_PER_BLOCK: f64 = 2800.0;
/// Blocks are long along the last axis, where mesh rows and columns of atoms are contiguous.
const BLOCK_ASPECT: f64 = 3.0;
/// A column is as wide as a cube that holds a cluster of atoms.
const ATOMS_PER_CUBE: f64 = 4.0;
/// Bins are thin, so that sorting by bin all but sorts a column by height.
const BINS_PER_CUBE: f64 = 5.0;
const MAX_BINS: [f64; 3] = [16.0, 16.0, 256.0];
/// These keep every index exact in the arithmetic of the kernels.
const MAX_BLOCKS: f64 = 4e6;
const MAX_BLOCKS_IN_LINE: f64 = 4096.0;

/// Equal blocks along the cell vectors, each with equal bins. The bins that share their first two indices form a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid {
    /// Blocks along each cell vector.
    pub blocks: [usize; 3],
    /// Bins of one block along each cell vector.
    pub bins: [usize; 3],
}

impl Grid {
    /// A grid for `atoms` atoms with the number `density` around them, which interact up to `reach`.
    pub fn new(cell: &Cell, atoms: usize, density: f64, reach: f64) -> Self {
        let [a, b, _] = cell.heights();
        let extents = [a, b, norm(cell.vectors()[2])];
        let counts =
            |edge: f64| from_fn(|axis| (extents[axis] / (edge * [1.0, 1.0, BLOCK_ASPECT][axis])).round().max(1.0));
        // Blocks thinner than the reach would be mostly halo, and vacuum must not fill the memory with empty ones.
        let mut edge = (ATOMS_PER_BLOCK / (BLOCK_ASPECT * density)).cbrt().max(1.5 * reach);
        let product = |[x, y, z]: Vec3| x * y * z;
        let is_too_fine = |counts: Vec3| {
            product(counts) > (64.0 + atoms as f64 / 16.0).min(MAX_BLOCKS)
                || counts.iter().any(|&count| count > MAX_BLOCKS_IN_LINE)
        };
        while is_too_fine(counts(edge)) {
            edge *= 1.25;
        }
        let blocks = counts(edge);
        let column = (ATOMS_PER_CUBE / density).cbrt().max(reach / 8.0);
        let bins = from_fn(|axis| {
            let bins = extents[axis] / blocks[axis] / column * [1.0, 1.0, BINS_PER_CUBE][axis];
            bins.round().clamp(1.0, MAX_BINS[axis]) as usize
        });
        Self { blocks: blocks.map(|count| count as usize), bins }
    }

    /// A similar grid, with the same number of blocks for each rank.
    pub fn divided(mut self, Decomposition(ranks): Decomposition) -> Self {
        for axis in 0..2 {
            let total = self.total_bins()[axis];
            self.blocks[axis] = ((self.blocks[axis] + ranks[axis] / 2) / ranks[axis]).max(1) * ranks[axis];
            self.bins[axis] = ((total + self.blocks[axis] / 2) / self.blocks[axis]).clamp(1, MAX_BINS[axis] as usize);
        }
        self
    }

    /// The number of blocks.
    #[inline]
    pub fn block_count(&self) -> usize {
        self.blocks.iter().product()
    }

    /// The number of bins in one block.
    #[inline]
    pub fn bin_count(&self) -> usize {
        self.bins.iter().product()
    }

    /// Bins of the whole cell along each cell vector.
    #[inline]
    pub fn total_bins(&self) -> [usize; 3] {
        from_fn(|axis| self.blocks[axis] * self.bins[axis])
    }

    /// The index of the block with these coordinates.
    #[inline]
    pub fn block_index(&self, [x, y, z]: [usize; 3]) -> usize {
        (x * self.blocks[1] + y) * self.blocks[2] + z
    }

    /// The coordinates of a block.
    #[inline]
    pub fn block_coordinates(&self, index: usize) -> [usize; 3] {
        [index / (self.blocks[1] * self.blocks[2]), index / self.blocks[2] % self.blocks[1], index % self.blocks[2]]
    }

    /// The fractional coordinates of the centre of a block.
    pub fn centre(&self, index: usize) -> Vec3 {
        let coordinates = self.block_coordinates(index);
        from_fn(|axis| (coordinates[axis] as f64 + 0.5) / self.blocks[axis] as f64)
    }

    /// The power of two by which each axis divides a bin, such that any place in the cell is exact in `f32`.
    pub fn steps_per_bin(&self) -> Vec3 {
        self.total_bins().map(|bins| ((1 << 24) / bins.next_power_of_two()) as f64)
    }
}
