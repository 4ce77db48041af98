//! The pair sum Σ sᵢⱼ qᵢqⱼ short(r) over all images within the cutoff, from a plain cell list.

use std::array::from_fn;

use pme_core::linalg::{self, Vec3, dot};
use pme_core::parallel::{self, *};
use pme_core::{Atoms, Error, Field, NearestImage, PairTable, Result, Split, Sums};

/// The most images of the cell that the cutoff may span.
const MAX_IMAGES: f64 = 1e7;
/// Each task adds into fields of its own, so their number is bounded, and set by the input alone.
const MAX_TASKS: usize = 16;
const ATOMS_PER_TASK: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    bin: usize,
    atom: usize,
    /// Wrapped into the cell.
    position: Vec3,
}

#[derive(Debug, Default)]
struct Task {
    fields: Vec<Field>,
    sums: Sums,
    coincident: Option<[usize; 2]>,
}

#[derive(Debug, Default)]
struct CellList {
    bins: [i64; 3],
    /// How many bins the cutoff spans.
    reach: [i64; 3],
    entries: Vec<Entry>,
    starts: Vec<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct RealSum {
    list: CellList,
    tasks: Vec<Task>,
}

impl RealSum {
    /// Overwrites `fields`.
    pub fn compute(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        images: &NearestImage,
        split: &Split,
        fields: &mut [Field],
    ) -> Result<Sums> {
        self.list.build(atoms, split.cutoff())?;
        let task_count = atoms.len().div_ceil(ATOMS_PER_TASK).clamp(1, MAX_TASKS);
        self.tasks.resize_with(task_count, Task::default);
        let same_image = (0.5 * atoms.cell.least_height()).powi(2);
        parallel::for_each(self.tasks.par_iter_mut().enumerate(), |(index, task)| {
            task.fields.clear();
            task.fields.resize(atoms.len(), [0.0; 4]);
            (task.sums, task.coincident) = (Sums::default(), None);
            for first in (index..atoms.len()).step_by(task_count) {
                // A sum for each atom keeps the rounding of millions of pairs small.
                let mut sums = Sums::default();
                self.list.for_each_neighbour(atoms, first, split.cutoff(), |[i, j], separation| {
                    let is_nearest = |_: &f64| {
                        let (low, high, sign) = if i < j { (i, j, 1.0) } else { (j, i, -1.0) };
                        let nearest = images.of(linalg::sub(atoms.positions[low], atoms.positions[high]));
                        let apart = linalg::sub(separation, linalg::scale(nearest, sign));
                        dot(apart, apart) < same_image
                    };
                    let (scale, r) = (pairs.scale(i, j).filter(is_nearest).unwrap_or(1.0), linalg::norm(separation));
                    if scale != 0.0 && r > 0.0 {
                        sums.add_pair(atoms, &mut task.fields, [i, j], separation, split.short(r).times(scale));
                    } else if scale != 0.0 {
                        task.coincident = Some([i, j]);
                    }
                });
                task.sums.add_scaled(1.0, &sums);
            }
        });
        if let Some([i, j]) = self.tasks.iter().find_map(|task| task.coincident) {
            return Err(Error::coincident(i, j));
        }
        for (atom, field) in fields.iter_mut().enumerate() {
            *field = from_fn(|k| self.tasks.iter().map(|task| task.fields[atom][k]).sum());
        }
        Ok(self.tasks.iter().map(|task| task.sums).sum())
    }
}

impl CellList {
    fn build(&mut self, atoms: &Atoms, cutoff: f64) -> Result<()> {
        let heights = atoms.cell.heights();
        let images = heights.iter().map(|height| 1.0 + 2.0 * cutoff / height).product();
        Error::check_limit("the number of images of the cell within the cutoff", images, MAX_IMAGES)?;
        let mut edge = 0.5 * cutoff;
        let bins_for = |edge: f64| heights.map(|height| (height / edge).floor().max(1.0));
        while bins_for(edge).iter().product::<f64>() > 1.0 + 0.25 * atoms.len() as f64 {
            edge *= 1.1;
        }
        self.bins = bins_for(edge).map(|bins| bins as i64);
        self.reach = from_fn(|axis| (cutoff * self.bins[axis] as f64 / heights[axis]).ceil() as i64);

        self.entries.clear();
        self.entries.extend(atoms.positions.iter().enumerate().map(|(atom, &position)| {
            let position = atoms.cell.centred(position);
            let fraction = atoms.cell.fractional(position);
            let bin = from_fn(|axis| {
                (((fraction[axis] + 0.5) * self.bins[axis] as f64) as i64).clamp(0, self.bins[axis] - 1)
            });
            Entry { bin: bin_index(self.bins, bin), atom, position }
        }));
        self.entries.sort_unstable_by_key(|entry| (entry.bin, entry.atom));
        self.starts.clear();
        let bin_count = self.bins.iter().product::<i64>() as usize;
        self.starts.extend((0..=bin_count).map(|bin| self.entries.partition_point(|entry| entry.bin < bin)));
        Ok(())
    }

    /// Visits the half of the neighbours of entry `first` that come after it, with the separation from each.
    #[inline]
    fn for_each_neighbour(&self, atoms: &Atoms, first: usize, cutoff: f64, mut visit: impl FnMut([usize; 2], Vec3)) {
        let (own, [_, rows, columns]) = (self.entries[first], self.bins);
        let home = [own.bin as i64 / (rows * columns), own.bin as i64 / columns % rows, own.bin as i64 % columns];
        // For an offset along an axis: the image of the cell, and the bin in it.
        let wrap = |axis: usize, offset: i64| {
            let bin = home[axis] + offset;
            (bin.div_euclid(self.bins[axis]) as f64, bin.rem_euclid(self.bins[axis]))
        };
        let from = |axis: usize, at_start: bool| if at_start { 0 } else { -self.reach[axis] }..=self.reach[axis];
        for x in from(0, true) {
            for y in from(1, x == 0) {
                let ((image_x, bin_x), (image_y, bin_y)) = (wrap(0, x), wrap(1, y));
                for z in from(2, [x, y] == [0; 2]) {
                    let (image_z, bin_z) = wrap(2, z);
                    let (bin, shift) = (
                        bin_index(self.bins, [bin_x, bin_y, bin_z]),
                        atoms.cell.cartesian([image_x, image_y, image_z]),
                    );
                    let start = if [x, y, z] == [0; 3] { first + 1 } else { self.starts[bin] };
                    for other in &self.entries[start..self.starts[bin + 1]] {
                        let separation = linalg::sub(linalg::sub(own.position, other.position), shift);
                        if dot(separation, separation) < cutoff * cutoff {
                            visit([own.atom, other.atom], separation);
                        }
                    }
                }
            }
        }
    }
}

fn bin_index(bins: [i64; 3], [x, y, z]: [i64; 3]) -> usize {
    ((x * bins[1] + y) * bins[2] + z) as usize
}
