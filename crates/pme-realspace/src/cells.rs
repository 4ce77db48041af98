//! A plain grid of cells over all atoms, each about half a cutoff wide, for sums that keep no list.

use std::array::from_fn;
use std::ops::Range;

use pme_core::Cell;
use pme_math::linalg::Vec3;

/// Cells along a cutoff.
const CELLS_PER_CUTOFF: f64 = 2.0;

/// It divides the fractional coordinates of a cell, which along an open axis are lengths. There the first and the last
/// cells have no outer end.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    counts: [usize; 3],
    periodic: [bool; 3],
    low: Vec3,
    per_unit: Vec3,
}

impl Cells {
    /// For atoms within these `bounds` along the open axes.
    pub fn new(cell: &Cell, bounds: &[[f64; 2]; 3], cutoff: f64) -> Self {
        let (periodic, per_length) = (cell.periodic(), CELLS_PER_CUTOFF / cutoff);
        let counts = from_fn(|axis| match periodic[axis] {
            true => ((cell.heights()[axis] * per_length) as usize).max(1),
            false => ((bounds[axis][1] - bounds[axis][0]) * per_length) as usize + 1,
        });
        let per_unit = from_fn(|axis| if periodic[axis] { counts[axis] as f64 } else { per_length });
        Self { counts, periodic, low: bounds.map(|bounds| bounds[0]), per_unit }
    }

    /// The number of cells.
    pub fn count(&self) -> usize {
        self.counts.iter().product()
    }

    /// The index of the cell that holds a point, and the image of the system in which the point lies.
    #[inline]
    pub fn locate(&self, fraction: Vec3) -> (usize, Vec3) {
        let image: Vec3 = from_fn(|axis| if self.periodic[axis] { floor(fraction[axis]) } else { 0.0 });
        let along = |axis: usize| (self.place(axis, fraction[axis] - image[axis]) as usize).min(self.counts[axis] - 1);
        ((along(0) * self.counts[1] + along(1)) * self.counts[2] + along(2), image)
    }

    /// The cells along each axis that a `cutoff` spans in the present `cell`.
    pub fn reach(&self, cell: &Cell, cutoff: f64) -> [i64; 3] {
        let spanned = |axis: usize| cutoff * self.per_unit[axis] / cell.heights()[axis];
        // An exact multiple must not take one more cell for its rounding.
        from_fn(|axis| (spanned(axis) * (1.0 - 1e-14)).ceil() as i64)
    }

    /// Visits the runs of cells within `reach` of one, each with the image of the system in which it lies.
    #[inline]
    pub fn for_each_run(&self, index: usize, reach: [i64; 3], visit: impl FnMut(Range<usize>, Vec3)) {
        let [_, rows, columns] = self.counts;
        let home = [index / (rows * columns), index / columns % rows, index % columns].map(|place| place as i64);
        self.for_each_run_in(from_fn(|axis| [home[axis] - reach[axis], home[axis] + reach[axis]]), visit);
    }

    /// Visits the runs of the cells that a box touches. An infinite `half` width covers a periodic axis once.
    pub fn for_each_run_of_box(&self, centre: Vec3, half: Vec3, visit: impl FnMut(Range<usize>, Vec3)) {
        let bounds = |axis: usize| match half[axis].is_finite() {
            true => [-half[axis], half[axis]].map(|side| floor(self.place(axis, centre[axis] + side)) as i64),
            false => [0, self.counts[axis] as i64 - 1],
        };
        self.for_each_run_in(from_fn(bounds), visit);
    }

    #[inline]
    fn for_each_run_in(&self, bounds: [[i64; 2]; 3], mut visit: impl FnMut(Range<usize>, Vec3)) {
        let counts = self.counts.map(|count| count as i64);
        let [xs, ys, zs]: [[i64; 2]; 3] = from_fn(|axis| {
            bounds[axis].map(|place| if self.periodic[axis] { place } else { place.clamp(0, counts[axis] - 1) })
        });
        // The image and the cell in it. Most places need no division.
        let wrap = |axis: usize, place: i64| match (0..counts[axis]).contains(&place) {
            true => (0.0, place),
            false => (place.div_euclid(counts[axis]) as f64, place.rem_euclid(counts[axis])),
        };
        for (image_x, x) in (xs[0]..=xs[1]).map(|x| wrap(0, x)) {
            for (image_y, y) in (ys[0]..=ys[1]).map(|y| wrap(1, y)) {
                let (row, mut next) = ((x * counts[1] + y) * counts[2], zs[0]);
                while next <= zs[1] {
                    let (image_z, z) = wrap(2, next);
                    let len = (zs[1] + 1 - next).min(counts[2] - z);
                    visit((row + z) as usize..(row + z + len) as usize, [image_x, image_y, image_z]);
                    next += len;
                }
            }
        }
    }

    #[inline]
    fn place(&self, axis: usize, fraction: f64) -> f64 {
        (fraction - self.low[axis]) * self.per_unit[axis]
    }
}

/// Unlike `f64::floor`, it is no library call on baseline x86-64.
#[inline]
fn floor(x: f64) -> f64 {
    let nearest = pme_math::linalg::round(x);
    if nearest > x { nearest - 1.0 } else { nearest }
}

/// The atoms in each cell: first the outside atoms of all cells, and then the members of patches.
#[derive(Debug, Default)]
pub struct Census {
    starts: Vec<u32>,
}

/// What a sum over the pairs with an outside atom has to go through.
#[derive(Clone, Copy, Debug, Default)]
pub struct OutsideWork {
    /// Runs of cells.
    pub runs: f64,
    /// Ordered pairs in cells within reach of each other.
    pub pairs: f64,
}

impl Census {
    /// Each of the `keys` is the cell of an outside atom, or that of a member plus the number of cells.
    pub fn take(&mut self, cells: &Cells, keys: impl Iterator<Item = u32>) {
        self.starts.clear();
        self.starts.resize(2 * cells.count() + 1, 0);
        keys.for_each(|key| self.starts[key as usize] += 1);
        self.starts.iter_mut().fold(0, |start, count| start + std::mem::replace(count, start));
    }

    /// The places of the atoms with these `keys`, when all are sorted by key.
    #[inline]
    pub fn slots(&self, keys: Range<usize>) -> Range<usize> {
        self.starts[keys.start] as usize..self.starts[keys.end] as usize
    }

    /// For a cutoff of this `reach`.
    pub fn work(&self, cells: &Cells, reach: [i64; 3]) -> OutsideWork {
        let (mut work, count) = (OutsideWork::default(), cells.count());
        for (index, outside) in
            (0..count).map(|index| (index, self.slots(index..index + 1).len())).filter(|cell| cell.1 > 0)
        {
            cells.for_each_run(index, reach, |run, _| {
                let members = self.slots(count + run.start..count + run.end).len();
                work.pairs += outside as f64 * (self.slots(run).len() + 2 * members) as f64;
                work.runs += 1.0;
            });
        }
        work
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_cover_each_image_within_reach_once_and_stop_at_open_ends() {
        let slab = Cell::with_periodicity([[3.0, 0.0, 0.0], [0.0; 3], [0.0, 0.0, 9.0]], [true, false, true]).unwrap();
        let cells = Cells::new(&slab, &[[0.0; 2], [-4.0, 17.0], [0.0; 2]], 4.0);
        let ((index, image), mut seen) = (cells.locate([1.2, -50.0, -0.1]), Vec::new());
        assert_eq!((cells.counts, index, image), ([1, 11, 4], 3, [1.0, 0.0, -1.0]));
        cells.for_each_run(index, cells.reach(&slab, 4.0), |run, image| seen.extend(run.map(|cell| (cell, image))));
        assert_eq!(seen.len(), 5 * 3 * 5);
        assert!(seen.iter().all(|visit| seen.iter().filter(|other| *other == visit).count() == 1));
    }
}
