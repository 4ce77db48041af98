//! The pair sum Σ sᵢⱼ qᵢqⱼ short(r) over all images within the cutoff, from a plain cell list.

use std::array::from_fn;

use pme_core::{Atoms, Error, NearestImage, Outputs, PairTable, Result, Sums};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, Vec3, dot};

use crate::tasks::Tasks;

/// The most images of the cell that the cutoff may span.
pub(crate) const MAX_IMAGES: f64 = 1e7;

/// The pairs whose law is evaluated together.
const BATCH: usize = 32;

/// Some neighbours of one atom.
pub(crate) struct Neighbours {
    atom: usize,
    others: [usize; BATCH],
    /// From each to the atom.
    separations: [Vec3; BATCH],
    pub squares: [f64; BATCH],
}

/// The law of a batch, from that of a pair at a distance.
pub(crate) fn one_by_one(
    law: impl Fn([usize; 2], f64) -> RadialDerivatives,
) -> impl Fn(&Neighbours, &mut [RadialDerivatives]) {
    move |found, laws| {
        for (index, value) in laws.iter_mut().enumerate() {
            *value = law([found.atom, found.others[index]], found.squares[index].sqrt());
        }
    }
}

/// Gives a pair's scale to its nearest image alone.
pub(crate) struct PairScales<'a> {
    atoms: &'a Atoms<'a>,
    pairs: &'a PairTable,
    images: NearestImage,
}

impl<'a> PairScales<'a> {
    pub fn new(atoms: &'a Atoms<'a>, pairs: &'a PairTable) -> Self {
        Self { atoms, pairs, images: NearestImage::new(&atoms.cell) }
    }

    /// For the image from which the `separation` leads to the first atom.
    #[inline]
    pub fn of(&self, [i, j]: [usize; 2], separation: Vec3) -> f64 {
        let Atoms { positions, cell, .. } = self.atoms;
        let is_nearest = |_: &f64| {
            let (low, high, sign) = if i < j { (i, j, 1.0) } else { (j, i, -1.0) };
            let nearest = self.images.of(linalg::sub(positions[low], positions[high]));
            let apart = linalg::sub(separation, linalg::scale(nearest, sign));
            cell.dimensions() == 0 || linalg::norm(apart) < 0.5 * cell.least_height()
        };
        if self.pairs.is_empty() { 1.0 } else { self.pairs.scale(i, j).filter(is_nearest).unwrap_or(1.0) }
    }
}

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
    /// How many bins the cutoff spans, with room for rounding.
    reach: Vec3,
    entries: Vec<Entry>,
    starts: Vec<usize>,
}

impl CellList {
    /// Adds the pair sum to `outputs`. The `law` fills in the derivatives for each of the first neighbours.
    pub fn add_pairs(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        cutoff: f64,
        law: impl Fn(&Neighbours, &mut [RadialDerivatives]) + Sync,
        tasks: &mut Tasks,
        outputs: &mut Outputs,
    ) -> Result<Sums> {
        self.build(atoms, cutoff)?;
        let scales = PairScales::new(atoms, pairs);
        tasks.run(outputs, |first, task| {
            let mut laws = [RadialDerivatives::default(); BATCH];
            self.for_each_batch(atoms, first, cutoff, |found, count| {
                law(found, &mut laws[..count]);
                for (index, &value) in laws[..count].iter().enumerate() {
                    let ([i, j], separation) = ([found.atom, found.others[index]], found.separations[index]);
                    let scale = scales.of([i, j], separation);
                    if scale == 0.0 || !(atoms.is_source(i) || atoms.is_source(j)) {
                        continue;
                    } else if found.squares[index] == 0.0 && atoms.pair_width([i, j]) == 0.0 {
                        return task.coincident = Some([i, j]);
                    }
                    task.outputs.add_pair(atoms, &mut task.sums, [i, j], separation, value.times(scale));
                }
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
        while bins_for(edge).iter().product::<f64>() > 1.0 + 0.5 * atoms.len() as f64 {
            edge *= 1.1;
        }
        self.bins = bins_for(edge).map(|bins| bins as i64);
        self.reach =
            from_fn(
                |axis| if heights[axis] > 0.0 { cutoff * self.bins[axis] as f64 / heights[axis] + 1e-4 } else { 0.0 },
            );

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

    /// Visits the half of the neighbours of entry `first` that come after it, in batches with their number.
    #[inline]
    fn for_each_batch(&self, atoms: &Atoms, first: usize, cutoff: f64, mut visit: impl FnMut(&Neighbours, usize)) {
        let (own, [_, rows, columns]) = (self.entries[first], self.bins);
        let home = [own.bin as i64 / (rows * columns), own.bin as i64 / columns % rows, own.bin as i64 % columns];
        let fraction = atoms.cell.fractional(own.position);
        // The first and the last bin that the cutoff reaches, counted on through the images.
        let (mut low, mut high) = ([0; 3], [0; 3]);
        for axis in (0..3).filter(|&axis| atoms.cell.periodic()[axis]) {
            let place = (fraction[axis] + 0.5) * self.bins[axis] as f64;
            [low[axis], high[axis]] =
                [place - self.reach[axis], place + self.reach[axis]].map(|end| linalg::round(end - 0.5) as i64);
        }
        // The image of the cell, and the bin in it.
        let per_bins = self.bins.map(|bins| 1.0 / bins as f64);
        let wrap = |axis: usize, bin: i64| {
            let image = linalg::round((bin as f64 + 0.5) * per_bins[axis] - 0.5) as i64;
            (image, bin - image * self.bins[axis])
        };
        let mut found =
            Neighbours { atom: own.atom, others: [0; BATCH], separations: [[0.0; 3]; BATCH], squares: [1.0; BATCH] };
        let ([at_home, at_lowest], mut count) = ([home[2], low[2]].map(|z| wrap(2, z)), 0);
        for x in home[0]..=high[0] {
            for y in if x == home[0] { home[1] } else { low[1] }..=high[1] {
                let ((image_x, bin_x), (image_y, bin_y), is_own) = (wrap(0, x), wrap(1, y), [x, y] == home[..2]);
                let (column, (mut image_z, bin_z)) =
                    (&self.starts[bin_index(self.bins, [bin_x, bin_y, 0])..], if is_own { at_home } else { at_lowest });
                let mut start = if is_own { first + 1 } else { column[bin_z as usize] };
                // The bins of a column follow each other, up to the face of the cell.
                while image_z * columns <= high[2] {
                    let end = column[(high[2] + 1 - image_z * columns).min(columns) as usize];
                    let shift = atoms.cell.cartesian([image_x, image_y, image_z].map(|image| image as f64));
                    for other in &self.entries[start..end] {
                        let separation = linalg::sub(linalg::sub(own.position, other.position), shift);
                        // Writing first and counting later avoids a branch that goes either way at random.
                        (found.others[count], found.separations[count]) = (other.atom, separation);
                        found.squares[count] = dot(separation, separation);
                        count += usize::from(found.squares[count] < cutoff * cutoff);
                        if count == BATCH {
                            visit(&found, std::mem::take(&mut count));
                        }
                    }
                    (image_z, start) = (image_z + 1, column[0]);
                }
            }
        }
        visit(&found, count);
    }
}

fn bin_index(bins: [i64; 3], [x, y, z]: [i64; 3]) -> usize {
    ((x * bins[1] + y) * bins[2] + z) as usize
}
