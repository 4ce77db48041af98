//! A block's local atoms: its own and those of its halo, column by column, with periodic shifts applied.

use std::array::from_fn;
use std::ops::Range;

use pme_core::{SortedAtoms, SourceColumns};
use pme_math::linalg::{self, Mat3, Vec3};
use pme_simd::{AlignedVec, MAX_LANES, Real, Vector, prefetch_all};

use crate::reach::Reach;

/// The coordinates of the atom that pads clusters and vectors. It is beyond every cutoff, with r⁴ still finite.
pub const FAR_AWAY: f64 = 1e9;
/// Runs between asking for one from memory and copying it.
const LOOKAHEAD: usize = 4;

/// Consecutive atoms of one block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub block: u32,
    pub slot: u32,
    pub len: u32,
    /// The local index of the first.
    pub local: u32,
    /// Where that block or its image lies relative to the local one, in blocks.
    pub offset: [i32; 3],
}

/// Where a block's local atoms come from. One more, at index `len`, is the padding atom.
#[derive(Debug, Default)]
pub struct Halo {
    pub(crate) runs: Vec<Run>,
    /// The number of local atoms.
    pub len: usize,
}

impl Halo {
    /// Fills an empty halo, and `starts` with the first local atom of each bin, as [`Reach::index`] orders them.
    pub(crate) fn gather<T: Real>(
        &mut self,
        atoms: &SortedAtoms<T>,
        index: usize,
        reach: &Reach,
        starts: &mut Vec<u32>,
    ) {
        let (grid, periodic) = (atoms.grid(), atoms.cell().periodic());
        let (home, bins) = (grid.block_coordinates(index), grid.bins.map(|bins| bins as i32));
        // For a local bin coordinate: the offset of its block, that block's coordinate if it exists, and the bin in it.
        let resolve = |axis: usize, bin: i32| {
            let (offset, blocks) = (bin.div_euclid(bins[axis]), grid.blocks[axis] as i32);
            let block = home[axis] as i32 + offset;
            let exists = periodic[axis] || (0..blocks).contains(&block);
            (offset, exists.then_some(block.rem_euclid(blocks) as usize), (bin - offset * bins[axis]) as usize)
        };
        starts.clear();
        for (column, needed) in reach.needed.iter().enumerate() {
            let (x_offset, x_block, x) = resolve(0, (column / reach.extent[1]) as i32);
            let (y_offset, y_block, y) = resolve(1, (column % reach.extent[1]) as i32 - reach.below[1]);
            let (column_start, mut bin) = (starts.len(), needed.start);
            while bin < needed.end {
                let (z_offset, z_block, z) = resolve(2, bin);
                let count = ((needed.end - bin) as usize).min(grid.bins[2] - z);
                let block = x_block.zip(y_block).zip(z_block).map(|((x, y), z)| grid.block_index([x, y, z]));
                let first = (x * grid.bins[1] + y) * grid.bins[2] + z;
                if let Some(block) = block
                    && let Some(slots) = atoms.blocks()[block].bin_starts.get(first..=first + count)
                    && slots[count] > slots[0]
                {
                    let (slot, len, local) = (slots[0], slots[count] - slots[0], self.len as u32);
                    starts.resize(column_start + (bin + reach.below[2]) as usize, local);
                    starts.extend(slots[..count].iter().map(|start| start - slot + local));
                    self.runs.push(Run {
                        block: block as u32,
                        slot,
                        len,
                        local,
                        offset: [x_offset, y_offset, z_offset],
                    });
                    self.len += len as usize;
                }
                bin += count as i32;
            }
            starts.resize(column_start + reach.extent[2] + 1, self.len as u32);
        }
    }

    /// The local atoms, the padding atom, and more of those up to a whole vector.
    #[inline]
    pub fn padded_len(&self) -> usize {
        (self.len + 1).next_multiple_of(MAX_LANES)
    }

    /// Writes the local atoms' current positions and charges, and padding atoms up to the end of `sites`.
    #[inline(always)]
    pub fn fill<V: Vector>(&self, isa: V::Isa, atoms: &SortedAtoms<V::Scalar>, sites: &mut [[V::Scalar; 4]]) {
        let steps = block_steps(atoms);
        for (index, run) in self.runs.iter().enumerate() {
            if let Some(ahead) = self.runs.get(index + LOOKAHEAD) {
                prefetch_all(&atoms.blocks()[ahead.block as usize].sites[ahead.slots()]);
            }
            let [x, y, z] = linalg::combine(run.offset.map(f64::from), &steps);
            let shift = V::Quad::load(isa, &[x, y, z, 0.0].map(Real::of));
            let source = &atoms.blocks()[run.block as usize].sites[run.slots()];
            for (site, source) in sites[run.local as usize..].iter_mut().zip(source) {
                (V::Quad::load(isa, source) + shift).store(site);
            }
        }
        sites[self.len..].fill([FAR_AWAY, FAR_AWAY, FAR_AWAY, 0.0].map(Real::of));
    }

    /// Writes the columns that the local atoms have, with zeros for the padding atoms.
    pub(crate) fn fill_columns<T: Real>(&self, atoms: &SortedAtoms<T>, columns: &mut SourceColumns<AlignedVec<T>>) {
        let has_columns = atoms.has_columns();
        for (kind, (column, _)) in columns.iter_mut().zip(has_columns.each()).enumerate().filter(|(_, (_, has))| **has)
        {
            let column = &mut column.as_chunks_mut().0[..self.padded_len()];
            let source_of = |run: &Run| &atoms.blocks()[run.block as usize].columns.each()[kind][run.slots()];
            for (index, run) in self.runs.iter().enumerate() {
                self.runs.get(index + LOOKAHEAD).map(source_of).into_iter().for_each(prefetch_all);
                column[run.local as usize..][..run.len as usize].copy_from_slice(source_of(run));
            }
            column[self.len..].fill([T::zero(); 4]);
        }
    }

    /// The caller's index of a `local` atom.
    pub fn atom<T: Real>(&self, atoms: &SortedAtoms<T>, local: usize) -> usize {
        let run = self.runs[self.runs.partition_point(|run| run.local as usize <= local) - 1];
        atoms.blocks()[run.block as usize].atoms[run.slot as usize + local - run.local as usize] as usize
    }

    /// The caller's index of each local atom.
    pub fn indices<T: Real>(&self, atoms: &SortedAtoms<T>) -> impl Iterator<Item = usize> {
        let of_run = |run: &Run| &atoms.blocks()[run.block as usize].atoms[run.slots()];
        self.runs.iter().flat_map(of_run).map(|&atom| atom as usize)
    }

    /// The caller's index and the position of each local atom.
    pub(crate) fn atoms<T: Real>(&self, atoms: &SortedAtoms<T>) -> impl Iterator<Item = (usize, Vec3)> {
        self.runs.iter().flat_map(|run| {
            let (block, shift) =
                (&atoms.blocks()[run.block as usize], linalg::combine(run.offset.map(f64::from), &block_steps(atoms)));
            run.slots()
                .map(move |slot| (block.atoms[slot] as usize, from_fn(|k| block.sites[slot][k].wide() + shift[k])))
        })
    }
}

impl Run {
    #[inline(always)]
    fn slots(&self) -> Range<usize> {
        self.slot as usize..(self.slot + self.len) as usize
    }
}

/// The vectors from a block to the next ones.
fn block_steps<T: Real>(atoms: &SortedAtoms<T>) -> Mat3 {
    from_fn(|axis| linalg::scale(atoms.cell().vectors()[axis], 1.0 / atoms.grid().blocks[axis] as f64))
}
