//! One block of sorted atoms.

use std::array::from_fn;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use pme_simd::Real;

use super::grid::Grid;
use crate::{Column, Outputs, SourceColumns};
use pme_math::linalg::Vec3;

/// The bins of a cube whose occupancy is counted. At the density of the grid, it holds 32 atoms.
pub(super) const OCCUPANCY_BINS: [usize; 3] = [2, 2, 10];

/// Sums over small cubes of space, which grow as the atoms or the charges crowd together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Occupancy {
    /// Of the squared number of atoms.
    pub atoms: f64,
    /// Of (Σq²)², in the unit of charge.
    pub charges: f64,
}

/// What reading the positions shows of them, in the caller's units.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Motion {
    /// The greatest squared distance of an atom from where it was sorted.
    pub drift_squared: f64,
    /// Σ |s|² over the fractional coordinates. Unlike a maximum, it keeps a NaN.
    pub fraction_squared: f64,
    /// Whether any site differs from the last reading.
    pub has_moved: bool,
}

impl Motion {
    pub fn merged(&self, other: &Self) -> Self {
        Self {
            drift_squared: self.drift_squared.max(other.drift_squared),
            fraction_squared: self.fraction_squared + other.fraction_squared,
            has_moved: self.has_moved || other.has_moved,
        }
    }

    /// False if any position might be past its limits.
    pub fn is_plausible(&self) -> bool {
        self.fraction_squared < 1e14
    }
}

/// Four numbers for each atom of one block, in its order and units.
pub type BlockFields<T> = Vec<[T; 4]>;
/// The outputs of all blocks. Columns that were not wanted have no meaning.
pub type SortedOutputs<T> = Outputs<Vec<BlockFields<T>>>;

/// Where an atom was at the last sort.
#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Place {
    /// The bits of an `f32`, written by the task of the atom's block.
    pub rank_in_bin: AtomicU32,
    /// The coordinates in bins, from the last axis to the first.
    pub bins: [f32; 3],
}

/// Where an atom is held.
#[derive(Debug, Default)]
pub(super) struct Slot {
    pub block: u32,
    /// Until the block is sorted, this holds the bin.
    pub index: AtomicU32,
}

/// The atoms of one block, ordered by bin.
#[derive(Clone, Debug, Default)]
pub struct Block<T> {
    /// The index of each atom in the caller's arrays.
    pub atoms: Vec<u32>,
    /// Position relative to the centre of the block, and charge.
    pub sites: Vec<[T; 4]>,
    /// The columns that the atoms lack are empty.
    pub columns: SourceColumns<BlockFields<T>>,
    /// The first slot of each bin, and the end of the last. An empty block has none.
    pub bin_starts: Vec<u32>,
    /// The least and greatest fractional coordinates at the last sort, relative to the centre.
    pub bounds: [Vec3; 2],
    /// The fractional coordinates of each atom at the last sort, relative to the centre.
    pub(super) anchors: Vec<[f32; 4]>,
    /// Atom and bin, in the caller's order.
    pub(super) arrivals: Vec<[u32; 2]>,
    /// Whether another rank computes this block, so that its atoms are here only as neighbours.
    pub(super) is_foreign: bool,
    pub(super) pairs_in_bins: u64,
    pub(super) motion: Motion,
    pub(super) occupancy: Occupancy,
}

impl<T: Real> Block<T> {
    /// The sites that this rank computes: all or none.
    pub fn own_sites(&self) -> &[[T; 4]] {
        if self.is_foreign { &[] } else { &self.sites }
    }

    pub(super) fn load_charges(&mut self, charges: &[f64], unit: f64) {
        let per_unit = unit.recip();
        for (site, &atom) in self.sites.iter_mut().zip(&self.atoms) {
            site[3] = T::of(charges[atom as usize] * per_unit);
        }
    }

    pub(super) fn load_columns(&mut self, columns: &SourceColumns<Column>) {
        for (sorted, column) in self.columns.iter_mut().zip(columns.iter()) {
            resize_with_headroom(sorted, if column.is_empty() { 0 } else { self.atoms.len() });
            sorted.iter_mut().zip(&self.atoms).for_each(|(quad, &atom)| *quad = column.quad(atom as usize).map(T::of));
        }
    }

    pub(super) fn measure_occupancy(&mut self, grid: &Grid) {
        self.occupancy = Occupancy::default();
        if self.own_sites().is_empty() {
            return;
        }
        let ([xs, ys, zs], [wide, _, high]) = (grid.bins, OCCUPANCY_BINS);
        for (x, y) in (0..xs).step_by(wide).flat_map(|x| (0..ys).step_by(wide).map(move |y| (x, y))) {
            for z in (0..zs).step_by(high) {
                let (mut atoms, mut weight) = (0, T::zero());
                for column in (x..xs.min(x + wide)).flat_map(|x| (y..ys.min(y + wide)).map(move |y| x * ys + y)) {
                    let [start, end] = [z, zs.min(z + high)].map(|z| self.bin_starts[column * zs + z] as usize);
                    atoms += end - start;
                    weight += self.sites[start..end].iter().fold(T::zero(), |sum, site| sum + site[3] * site[3]);
                }
                self.occupancy.atoms += (atoms as f64).powi(2);
                self.occupancy.charges += weight.wide().powi(2);
            }
        }
    }

    /// A counting sort of the arrivals, which keeps the caller's order within each bin.
    pub(super) fn sort_by_bin(&mut self, grid: &Grid, index: usize, places: &[Place], slots: &[Slot]) {
        let count = self.arrivals.len();
        resize_with_headroom(&mut self.atoms, count);
        resize_with_headroom(&mut self.sites, count);
        resize_with_headroom(&mut self.anchors, count);
        self.bin_starts.clear();
        self.pairs_in_bins = 0;
        if count == 0 {
            return;
        }
        self.bin_starts.resize(grid.bin_count() + 1, 0);
        for &[_, bin] in &self.arrivals {
            self.bin_starts[bin as usize + 1] += 1;
        }
        // Each bin's entry is its start for now, and moves on to its end, the start of the next, as it fills.
        self.bin_starts.iter_mut().fold(0, |start, members| start + std::mem::replace(members, start));
        for &[atom, bin] in &self.arrivals {
            let next = &mut self.bin_starts[bin as usize + 1];
            self.atoms[*next as usize] = atom;
            *next += 1;
        }

        let (centre, per_bin) = (grid.centre(index), grid.total_bins().map(|bins| 1.0 / bins as f64));
        let (mut least, mut greatest) = ([f32::INFINITY; 4], [f32::NEG_INFINITY; 4]);
        let (mut last_bin, mut rank) = (u32::MAX, 0);
        for (slot, (&atom, anchor)) in self.atoms.iter().zip(&mut self.anchors).enumerate() {
            let (place, held) = (&places[atom as usize], &slots[atom as usize].index);
            let bin = held.load(Relaxed);
            rank = if std::mem::replace(&mut last_bin, bin) == bin { rank + 1 } else { 0 };
            self.pairs_in_bins += rank as u64;
            place.rank_in_bin.store((rank as f32).to_bits(), Relaxed);
            held.store(slot as u32, Relaxed);
            *anchor = from_fn(|axis| {
                if axis < 3 { (f64::from(place.bins[2 - axis]) * per_bin[axis] - centre[axis]) as f32 } else { 0.0 }
            });
            least = from_fn(|axis| if anchor[axis] < least[axis] { anchor[axis] } else { least[axis] });
            greatest = from_fn(|axis| if anchor[axis] > greatest[axis] { anchor[axis] } else { greatest[axis] });
        }
        self.bounds = [least, greatest].map(|bound| from_fn(|axis| f64::from(bound[axis])));
    }
}

/// Leaves room for the atoms that later sorts bring in, so that those allocate nothing.
fn resize_with_headroom<X: Copy + Default>(values: &mut Vec<X>, len: usize) {
    if len > values.capacity() {
        values.reserve_exact(len + len / 16 - values.len());
    }
    values.resize(len, X::default());
}
