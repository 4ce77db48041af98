//! The pair sum Σ sᵢⱼ qᵢqⱼ short(r) over all images within the cutoff, from a plain cell list.

use std::array::from_fn;

use pme_core::linalg::{self, Vec3, dot};
use pme_core::{Atoms, Error, Field, Ladder, NearestImage, PairTable, Result, Sums};

use crate::tasks::Tasks;

/// The most images of the cell that the cutoff may span.
const MAX_IMAGES: f64 = 1e7;

#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    bin: usize,
    atom: usize,
    /// Wrapped into the cell.
    position: Vec3,
}

#[derive(Debug, Default)]
pub(crate) struct CellList {
    bins: [i64; 3],
    /// How many bins the cutoff spans.
    reach: [i64; 3],
    entries: Vec<Entry>,
    starts: Vec<usize>,
}

impl CellList {
    /// Adds the pair sum to `fields`. The `law` takes a pair and its distance.
    pub fn add_pairs(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        cutoff: f64,
        law: impl Fn([usize; 2], f64) -> Ladder + Sync,
        tasks: &mut Tasks,
        fields: &mut [Field],
    ) -> Result<Sums> {
        self.build(atoms, cutoff)?;
        let (images, same_image) = (NearestImage::new(&atoms.cell), (0.5 * atoms.cell.least_height()).powi(2));
        tasks.run(fields, |first, task| {
            self.for_each_neighbour(atoms, first, cutoff, |[i, j], separation| {
                let is_nearest = |_: &f64| {
                    let (low, high, sign) = if i < j { (i, j, 1.0) } else { (j, i, -1.0) };
                    let nearest = images.of(linalg::sub(atoms.positions[low], atoms.positions[high]));
                    let apart = linalg::sub(separation, linalg::scale(nearest, sign));
                    atoms.cell.dimensions() == 0 || dot(apart, apart) < same_image
                };
                let (scale, r) = (pairs.scale(i, j).filter(is_nearest).unwrap_or(1.0), linalg::norm(separation));
                if scale == 0.0 || !(atoms.is_source(i) || atoms.is_source(j)) {
                    return;
                } else if r == 0.0 && atoms.pair_width([i, j]) == 0.0 {
                    return task.coincident = Some([i, j]);
                }
                let results = (&mut task.fields[..], &mut task.sums);
                task.extras.add_pair(atoms, results, [i, j], separation, law([i, j], r).times(scale));
            });
        })
    }

    fn build(&mut self, atoms: &Atoms, cutoff: f64) -> Result<()> {
        Error::check_limit(
            "the number of images of the cell within the cutoff",
            atoms.cell.images_within(cutoff),
            MAX_IMAGES,
        )?;
        // An open axis has one bin and no images.
        let heights: Vec3 = from_fn(|axis| if atoms.cell.periodic()[axis] { atoms.cell.heights()[axis] } else { 0.0 });
        let mut edge = 0.5 * cutoff.min(f64::MAX);
        let bins_for = |edge: f64| heights.map(|height| (height / edge).floor().max(1.0));
        while bins_for(edge).iter().product::<f64>() > 1.0 + 0.25 * atoms.len() as f64 {
            edge *= 1.1;
        }
        self.bins = bins_for(edge).map(|bins| bins as i64);
        self.reach = from_fn(|axis| {
            if heights[axis] > 0.0 { (cutoff * self.bins[axis] as f64 / heights[axis]).ceil() as i64 } else { 0 }
        });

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
        let per_bins = self.bins.map(|bins| 1.0 / bins as f64);
        // For an offset along an axis: the image of the cell, and the bin in it.
        let wrap = |axis: usize, offset: i64| {
            let bin = home[axis] + offset;
            let image = linalg::round((bin as f64 + 0.5) * per_bins[axis] - 0.5);
            (image, bin - image as i64 * self.bins[axis])
        };
        let from = |axis: usize, at_start: bool| if at_start { 0 } else { -self.reach[axis] }..=self.reach[axis];
        let (mut found, mut count) = ([(0, [0.0; 3]); 32], 0);
        let mut visit_all = |found: &[(usize, Vec3)]| {
            found.iter().for_each(|&(other, separation)| visit([own.atom, other], separation))
        };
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
                        // Writing first and counting later avoids a branch that goes either way at random.
                        found[count] = (other.atom, separation);
                        count += usize::from(dot(separation, separation) < cutoff * cutoff);
                        if count == found.len() {
                            visit_all(&found[..std::mem::take(&mut count)]);
                        }
                    }
                }
            }
        }
        visit_all(&found[..count]);
    }
}

fn bin_index(bins: [i64; 3], [x, y, z]: [i64; 3]) -> usize {
    ((x * bins[1] + y) * bins[2] + z) as usize
}
