//! Which bins can hold the neighbours of an atom. It depends on the grid and the cell alone.
//!
//! Each pair is found from one side only: from a column, the search looks up along itself, and at the columns whose
//! offset is lexicographically positive.

use std::ops::Range;

use pme_core::{Cell, Error, Grid, Real, Result, SortedAtoms};
use pme_math::linalg::{self, dot, norm};

/// The most periodic images of the cell that a cutoff may span.
const MAX_IMAGES: f64 = 1e6;

/// A column that is within reach of another.
#[derive(Clone, Debug)]
pub(crate) struct Neighbour {
    pub offset: [i32; 2],
    /// The bins within reach along it, relative to that of the atom.
    pub bins: Range<i32>,
}

/// The reach of an atom, and the layout of a block's bins together with those of its halo.
#[derive(Debug, Default)]
pub(crate) struct Reach {
    /// The atom's own column comes first.
    pub neighbours: Vec<Neighbour>,
    /// Bins that the halo adds below the block along each axis.
    pub below: [i32; 3],
    /// Bins along each axis, halo included.
    pub extent: [usize; 3],
    /// For each column, the bins that any atom of the block can reach.
    pub needed: Vec<Range<i32>>,
}

impl Reach {
    pub fn measure(&mut self, grid: &Grid, cell: &Cell, radius: f64) -> Result<()> {
        let (total, heights, periodic) = (grid.total_bins(), cell.heights(), cell.periodic());
        Error::check_limit(
            "the number of images of the cell within the cutoff",
            cell.images_within(radius),
            MAX_IMAGES,
        )?;
        let limit = |axis: usize| if periodic[axis] { f64::from(1 << 24) } else { total[axis] as f64 };
        let far = [0, 1].map(|axis| (radius * total[axis] as f64 / heights[axis]).ceil().min(limit(axis)) as i32);

        // A step to the next column is partly along the columns, and partly across them.
        let [a, b, c] = [0, 1, 2].map(|axis| linalg::scale(cell.vectors()[axis], 1.0 / total[axis] as f64));
        let shear = [a, b].map(|step| dot(step, c) / dot(c, c));
        let across = [(a, shear[0]), (b, shear[1])].map(|(step, shear)| linalg::sub(step, linalg::scale(c, shear)));
        self.neighbours.clear();
        for x in 0..=far[0] {
            for y in if x == 0 { 0 } else { -far[1] }..=far[1] {
                let gap_squared = least_squared_distance(across, [x, y].map(f64::from));
                if gap_squared < radius * radius {
                    let half_chord = (radius * radius - gap_squared).sqrt() / norm(c) + shear[0].abs() + shear[1].abs();
                    let middle = -(f64::from(x) * shear[0] + f64::from(y) * shear[1]);
                    let [low, high] = [(middle - half_chord).floor(), (middle + half_chord).ceil()]
                        .map(|bin| bin.clamp(-limit(2), limit(2)) as i32);
                    self.neighbours
                        .push(Neighbour { offset: [x, y], bins: if [x, y] == [0, 0] { 0 } else { low }..high + 1 });
                }
            }
        }
        self.lay_out(grid.bins.map(|bins| bins as i32), far);
        Ok(())
    }

    fn lay_out(&mut self, bins: [i32; 3], far: [i32; 2]) {
        let along = self.neighbours.iter().fold(0..1, |all, neighbour| union(&all, &neighbour.bins));
        self.below = [0, far[1], -along.start];
        self.extent =
            [bins[0] + far[0], bins[1] + 2 * far[1], bins[2] + along.len() as i32 - 1].map(|extent| extent as usize);
        self.needed.clear();
        self.needed.resize(self.extent[0] * self.extent[1], 0..0);
        for Neighbour { offset, bins: reached } in &self.neighbours {
            for (x, y) in (0..bins[0]).flat_map(|x| (0..bins[1]).map(move |y| (x, y))) {
                let needed =
                    &mut self.needed[(x + offset[0]) as usize * self.extent[1] + (y + offset[1] + far[1]) as usize];
                *needed = union(needed, &(reached.start..reached.end + bins[2] - 1));
            }
        }
    }

    /// The index of a bin in a table that has one more entry for the end of each column.
    #[inline(always)]
    fn index(&self, bin: [i32; 3]) -> usize {
        self.step(bin).wrapping_add(self.step(self.below))
    }

    /// What an offset adds to an index, with wrapping.
    #[inline(always)]
    pub fn step(&self, [x, y, z]: [i32; 3]) -> usize {
        ((x as isize * self.extent[1] as isize + y as isize) * (self.extent[2] as isize + 1) + z as isize) as usize
    }

    /// The atoms of each of a block's own columns, with the index of the column's first bin.
    #[inline(always)]
    pub fn own_columns<'a, T: Real>(
        &'a self,
        atoms: &'a SortedAtoms<T>,
        block: usize,
    ) -> impl Iterator<Item = (usize, &'a [u32])> {
        let (block, [columns_x, columns_y, height]) = (&atoms.blocks()[block], atoms.grid().bins);
        (0..columns_x * columns_y).map(move |column| {
            let slots = block.bin_starts[column * height] as usize..block.bin_starts[(column + 1) * height] as usize;
            (self.index([(column / columns_y) as i32, (column % columns_y) as i32, 0]), &block.atoms[slots])
        })
    }
}

fn union(a: &Range<i32>, b: &Range<i32>) -> Range<i32> {
    if a.is_empty() { b.clone() } else { a.start.min(b.start)..a.end.max(b.end) }
}

/// The least |s₀ step₀ + s₁ step₁|² with each s within 1 of its `offset`.
fn least_squared_distance(steps: [linalg::Vec3; 2], offset: [f64; 2]) -> f64 {
    if offset.iter().all(|offset| offset.abs() <= 1.0) {
        return 0.0;
    }
    let on_edge = |fixed: usize, side: f64| {
        let (start, free) = (linalg::scale(steps[fixed], offset[fixed] + side), steps[1 - fixed]);
        let along = (-dot(start, free) / dot(free, free)).clamp(offset[1 - fixed] - 1.0, offset[1 - fixed] + 1.0);
        let nearest = linalg::add(start, linalg::scale(free, along));
        dot(nearest, nearest)
    };
    on_edge(0, -1.0).min(on_edge(0, 1.0)).min(on_edge(1, -1.0)).min(on_edge(1, 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gap_between_sheared_columns_is_the_least_of_all_their_points() {
        let steps = [[1.0, 0.0, 0.0], [0.7, 0.9, 0.0]];
        for offset in [[0.0, 1.0], [3.0, 0.0], [2.0, -3.0], [4.0, 2.0], [1.0, -2.0]] {
            let within = |step: i32| f64::from(step) / 100.0;
            let points = (-100..=100).flat_map(|x| (-100..=100).map(move |y| [within(x), within(y)]));
            let lengths = points.map(|[x, y]| {
                norm(linalg::add(linalg::scale(steps[0], offset[0] + x), linalg::scale(steps[1], offset[1] + y)))
            });
            let (sampled, gap) = (lengths.fold(f64::MAX, f64::min), least_squared_distance(steps, offset).sqrt());
            assert!(gap <= sampled + 1e-12 && sampled < gap + 1e-3, "{offset:?}: {gap} and {sampled}");
        }
    }
}
