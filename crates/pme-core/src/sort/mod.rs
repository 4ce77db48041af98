//! Atoms sorted into blocks, once for all stages.
//!
//! A block is the unit of parallel work. It holds its atoms relative to its own centre, in units of a length and a
//! charge of the system's own, so single precision serves any size of cell and any system of units. Atoms keep
//! their slots until the next sort, and [`SortedAtoms::update`] measures how far they have drifted since.

mod grid;
mod load;

use std::array::from_fn;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

pub use grid::Grid;

use crate::linalg::{self, Vec3};
use crate::parallel::{self, *};
use crate::simd::{InstructionSet, Real};
use crate::{Atoms, Cell, Error, Field, Result};

/// Atoms for one task of a pass in the caller's order.
const CHUNK: usize = 2048;
const FIXED_POINT_ONE: f64 = (1u64 << 32) as f64;

static SORTS: AtomicU64 = AtomicU64::new(1);

/// The field and potential at the atoms of one block, in its order and units.
pub type BlockFields<T> = Vec<[T; 4]>;

/// Where an atom was at the last sort.
#[derive(Debug, Default)]
struct Place {
    /// Fractional coordinates in units of 2⁻³², which wrap as the cell does.
    fraction: [u32; 3],
    /// Written by the task of the atom's block.
    rank_in_bin: AtomicU32,
}

/// The atoms of one block, ordered by bin.
#[derive(Clone, Debug, Default)]
pub struct Block<T> {
    /// The index of each atom in the caller's arrays.
    pub atoms: Vec<u32>,
    /// Position relative to the centre of the block, and charge.
    pub sites: Vec<[T; 4]>,
    /// The first slot of each bin, and the end of the last. An empty block has none.
    pub bin_starts: Vec<u32>,
    /// The least and greatest fractional coordinates at the last sort, relative to the centre.
    pub bounds: [Vec3; 2],
    /// The fractional coordinates of each atom at the last sort, relative to the centre.
    anchors: Vec<[f32; 4]>,
    /// Atom and bin, in the caller's order.
    arrivals: Vec<[u32; 2]>,
    pairs_in_bins: u64,
    totals: load::Totals,
}

/// Positions and charges in the order and precision in which the stages read them.
#[derive(Debug)]
pub struct SortedAtoms<T> {
    instructions: InstructionSet,
    length_unit: f64,
    charge_unit: f64,
    grid: Grid,
    cell: Cell,
    blocks: Vec<Block<T>>,
    places: Vec<Place>,
    /// Block and slot of each atom. Until its block is sorted, the slot holds the bin.
    slots: Vec<(u32, AtomicU32)>,
    totals: load::Totals,
    generation: u64,
}

impl<T: Real> SortedAtoms<T> {
    /// Sorts atoms that fill their cell about evenly, for pairs up to `cutoff`.
    pub fn new(atoms: &Atoms, cutoff: f64) -> Result<Self> {
        Error::check_positive("cutoff", cutoff)?;
        if atoms.cell.dimensions() < 3 {
            return Err(Error::unsupported("sorting atoms in a cell with open axes; enclose them in a periodic one"));
        }
        let density = atoms.len().max(1) as f64 / atoms.cell.volume();
        let grid = Grid::new(&atoms.cell, atoms.len(), density, cutoff);
        let mut sorted = Self::empty(grid, cutoff, InstructionSet::default());
        sorted.sort(atoms)?;
        Ok(sorted)
    }

    /// Sorts the atoms anew.
    pub fn sort(&mut self, atoms: &Atoms) -> Result<()> {
        atoms.check_values()?;
        let largest_charge =
            atoms.charges.iter().fold(0.0, |largest, q| if q.abs() > largest { q.abs() } else { largest });
        self.charge_unit = if largest_charge > 1e-100 { largest_charge } else { 1.0 };
        self.generation = SORTS.fetch_add(1, Relaxed);
        self.locate(atoms);
        self.blocks.iter_mut().for_each(|block| block.arrivals.clear());
        for (atom, (block, bin)) in self.slots.iter_mut().enumerate() {
            self.blocks[*block as usize].arrivals.push([atom as u32, *bin.get_mut()]);
        }
        let (grid, places, slots) = (&self.grid, &self.places, &self.slots);
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(index, block)| {
            block.sort_by_bin(grid, index, places, slots);
        });
        self.update(atoms)
    }

    /// Reads new positions, charges and cell, and keeps the order.
    pub fn update(&mut self, atoms: &Atoms) -> Result<()> {
        Error::check_length("positions", self.len(), atoms.len())?;
        self.cell = atoms.cell.scaled(1.0 / self.length_unit);
        let (instructions, grid, units) = (self.instructions, &self.grid, [self.length_unit, self.charge_unit]);
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(index, block)| {
            block.totals = instructions.run(load::Load { block, centre: grid.centre(index), atoms, units });
        });
        self.totals = self.blocks.iter().fold(load::Totals::default(), |sum, block| sum.merged(&block.totals));
        if self.totals.is_plausible() { Ok(()) } else { atoms.check_values() }
    }

    /// The number of atoms.
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Whether there are no atoms.
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    fn locate(&mut self, atoms: &Atoms) {
        self.places.resize_with(atoms.len(), Place::default);
        self.slots.resize_with(atoms.len(), Default::default);
        let outputs = self.places.par_chunks_mut(CHUNK).zip(self.slots.par_chunks_mut(CHUNK));
        parallel::for_each(outputs.zip(atoms.positions.par_chunks(CHUNK)), |((places, slots), positions)| {
            for ((place, slot), &position) in places.iter_mut().zip(slots).zip(positions) {
                let wrapped = |s: f64| ((s - linalg::round(s)) * FIXED_POINT_ONE) as i64 as u32;
                place.fraction = atoms.cell.fractional(position).map(wrapped);
                let (block, bin) = self.grid.locate(place.fraction);
                *slot = (block as u32, AtomicU32::new(bin as u32));
            }
        });
    }
}

#[doc(hidden)]
impl<T: Real> SortedAtoms<T> {
    pub fn empty(grid: Grid, length_unit: f64, instructions: InstructionSet) -> Self {
        Self {
            instructions,
            length_unit,
            charge_unit: 1.0,
            grid,
            cell: Cell::open(),
            blocks: vec![Block::default(); grid.block_count()],
            places: Vec::new(),
            slots: Vec::new(),
            totals: load::Totals::default(),
            generation: 0,
        }
    }

    pub fn instructions(&self) -> InstructionSet {
        self.instructions
    }

    pub fn length_unit(&self) -> f64 {
        self.length_unit
    }

    pub fn charge_unit(&self) -> f64 {
        self.charge_unit
    }

    pub fn energy_unit(&self) -> f64 {
        self.charge_unit * self.charge_unit / self.length_unit
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// The cell, in the unit of length.
    pub fn cell(&self) -> &Cell {
        &self.cell
    }

    pub fn blocks(&self) -> &[Block<T>] {
        &self.blocks
    }

    /// Tells this sort from every other, of any atoms.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// The greatest distance of an atom from where it was sorted, in the unit of length. Strain does not count.
    pub fn drift(&self) -> f64 {
        self.totals.drift_squared.sqrt() / self.length_unit
    }

    /// How many pairs of atoms shared a bin at the last sort.
    pub fn pairs_in_bins(&self) -> f64 {
        self.blocks.iter().map(|block| block.pairs_in_bins as f64).sum()
    }

    /// Σ q and Σ q², in the caller's units.
    pub fn charge_sums(&self) -> [f64; 2] {
        [self.totals.charge, self.totals.charge_squared]
    }

    /// The fractional coordinates of `atom` at the last sort in units of 2⁻³², and its rank within its bin.
    #[inline(always)]
    pub fn place(&self, atom: usize) -> ([u32; 3], u32) {
        let place = &self.places[atom];
        (place.fraction, place.rank_in_bin.load(Relaxed))
    }

    /// Gives `fields` the shape of the blocks, with unspecified contents.
    pub fn shape_fields(&self, fields: &mut Vec<BlockFields<T>>) {
        fields.resize_with(self.blocks.len(), Vec::new);
        for (fields, block) in fields.iter_mut().zip(&self.blocks) {
            fields.reserve(block.sites.capacity().saturating_sub(fields.len()));
            fields.resize(block.sites.len(), [T::zero(); 4]);
        }
    }

    /// Returns to the caller's order and units, and adds a constant to the potentials.
    pub fn unsort(&self, sorted: &[BlockFields<T>], constant: f64, fields: &mut [Field]) {
        let potential_unit = self.charge_unit / self.length_unit;
        let units: Field = from_fn(|k| if k < 3 { potential_unit / self.length_unit } else { potential_unit });
        parallel::for_each(fields.par_chunks_mut(CHUNK).zip(self.slots.par_chunks(CHUNK)), |(fields, slots)| {
            for (field, (block, slot)) in fields.iter_mut().zip(slots) {
                let value = sorted[*block as usize][slot.load(Relaxed) as usize];
                *field = from_fn(|k| value[k].wide() * units[k] + [0.0, 0.0, 0.0, constant][k]);
            }
        });
    }
}

impl<T: Real> Block<T> {
    /// A counting sort of the arrivals, which keeps the caller's order within each bin.
    fn sort_by_bin(&mut self, grid: &Grid, index: usize, places: &[Place], slots: &[(u32, AtomicU32)]) {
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
        for &[atom, bin] in &self.arrivals {
            let members = &mut self.bin_starts[bin as usize];
            places[atom as usize].rank_in_bin.store(*members, Relaxed);
            self.pairs_in_bins += u64::from(*members);
            *members += 1;
        }
        self.bin_starts.iter_mut().fold(0, |start, members| start + std::mem::replace(members, start));

        let centre = grid.centre(index);
        let (mut least, mut greatest) = ([u32::MAX; 3], [0; 3]);
        let relative =
            |fraction: [u32; 3]| -> Vec3 { from_fn(|axis| f64::from(fraction[axis]) / FIXED_POINT_ONE - centre[axis]) };
        for &[atom, bin] in &self.arrivals {
            let place = &places[atom as usize];
            let slot = self.bin_starts[bin as usize] + place.rank_in_bin.load(Relaxed);
            slots[atom as usize].1.store(slot, Relaxed);
            self.atoms[slot as usize] = atom;
            let [x, y, z] = relative(place.fraction);
            self.anchors[slot as usize] = [x as f32, y as f32, z as f32, 0.0];
            least = from_fn(|axis| least[axis].min(place.fraction[axis]));
            greatest = from_fn(|axis| greatest[axis].max(place.fraction[axis]));
        }
        self.bounds = [least, greatest].map(|fraction| relative(fraction).map(|s| f64::from(s as f32)));
    }
}

/// Leaves room for the atoms that later sorts bring in, so that those allocate nothing.
fn resize_with_headroom<X: Copy + Default>(values: &mut Vec<X>, len: usize) {
    if len > values.capacity() {
        values.reserve_exact(len + len / 8 - values.len());
    }
    values.resize(len, X::default());
}
