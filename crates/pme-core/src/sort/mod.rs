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

use crate::linalg::Vec3;
use crate::parallel::{self, *};
use crate::simd::{InstructionSet, Real, prefetch};
use crate::team::{Alone, Division, Team};
use crate::{Atoms, Cell, Error, Field, Result};

/// Atoms for one task of a pass in the caller's order.
const CHUNK: usize = 2048;
/// Atoms between asking for a result from memory and reading it.
const LOOKAHEAD: usize = 48;

static SORTS: AtomicU64 = AtomicU64::new(1);

/// The field and potential at the atoms of one block, in its order and units.
pub type BlockFields<T> = Vec<[T; 4]>;

/// Where an atom was at the last sort.
#[derive(Debug, Default)]
#[repr(C)]
struct Place {
    /// The bits of an `f32`, written by the task of the atom's block.
    rank_in_bin: AtomicU32,
    /// The coordinates in bins, from the last axis to the first.
    bins: [f32; 3],
}

/// Where an atom is held.
#[derive(Debug, Default)]
struct Slot {
    block: u32,
    /// Until the block is sorted, this holds the bin.
    index: AtomicU32,
}

/// The atoms of one block, ordered by bin.
#[derive(Clone, Debug, Default)]
pub struct Block<T> {
    /// The index of each atom in the caller's arrays.
    pub atoms: Vec<u32>,
    /// Position relative to the centre of the block, and charge.
    pub sites: Vec<[T; 4]>,
    /// 2σ² of each Gaussian charge at the last sort. Empty for point charges.
    pub variances: Vec<T>,
    /// The first slot of each bin, and the end of the last. An empty block has none.
    pub bin_starts: Vec<u32>,
    /// The least and greatest fractional coordinates at the last sort, relative to the centre.
    pub bounds: [Vec3; 2],
    /// The fractional coordinates of each atom at the last sort, relative to the centre.
    anchors: Vec<[f32; 4]>,
    /// Atom and bin, in the caller's order.
    arrivals: Vec<[u32; 2]>,
    /// Whether another rank computes this block, so that its atoms are here only as neighbours.
    is_foreign: bool,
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
    slots: Vec<Slot>,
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
        self.sort_with(atoms, &Alone)
    }

    /// The same in a unit of charge that the ranks of a `team` have in common.
    #[doc(hidden)]
    pub fn sort_with(&mut self, atoms: &Atoms, team: &dyn Team) -> Result<()> {
        let [squares, count] = team.summed([crate::linalg::sum_of_squares(atoms.charges), atoms.len() as f64]);
        let mean_square = squares / count;
        // Values that are not finite get some bin, and the update at the end reports them.
        self.charge_unit = if mean_square.is_normal() { mean_square.sqrt() } else { 1.0 };
        self.generation = SORTS.fetch_add(1, Relaxed);
        self.locate(atoms);
        self.blocks.iter_mut().for_each(|block| block.arrivals.clear());
        for (atom, slot) in self.slots.iter_mut().enumerate() {
            self.blocks[slot.block as usize].arrivals.push([atom as u32, *slot.index.get_mut()]);
        }
        let (grid, places, slots) = (&self.grid, &self.places, &self.slots);
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(index, block)| {
            block.sort_by_bin(grid, index, places, slots);
            let variance = |&atom: &u32| {
                atoms.widths.get(atom as usize).map(|width| T::of(2.0 * (width / self.length_unit).powi(2)))
            };
            block.variances.clear();
            block.variances.extend(block.atoms.iter().map_while(variance));
        });
        team.agree(self.update(atoms))
    }

    /// Reads new positions, charges and cell, and keeps the order.
    pub fn update(&mut self, atoms: &Atoms) -> Result<()> {
        Error::check_length("positions", self.len(), atoms.len())?;
        self.cell = atoms.cell.scaled(1.0 / self.length_unit);
        let (instructions, grid, units) = (self.instructions, &self.grid, [self.length_unit, self.charge_unit]);
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(index, block)| {
            block.totals = instructions.run(load::Load { block, centre: grid.centre(index), atoms, units });
            if block.is_foreign {
                (block.totals.charge, block.totals.charge_squared) = (0.0, 0.0);
            }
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
            self.instructions.run(load::Locate { positions, atoms, grid: &self.grid, places, slots });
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

    /// Leaves the blocks outside the domain of `rank` to others.
    pub fn share(&mut self, division: Division, rank: usize) {
        for (index, block) in self.blocks.iter_mut().enumerate() {
            let place = self.grid.block_coordinates(index);
            block.is_foreign =
                (0..2).any(|axis| !division.part(rank, axis, self.grid.blocks[axis]).contains(&place[axis]));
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

    /// For a kernel of this power.
    pub fn energy_unit(&self, power: i32) -> f64 {
        self.charge_unit * self.charge_unit / self.length_unit.powi(power)
    }

    /// Whether every atom is sure to have its fractional coordinate along an open `axis` between zero and `end`.
    pub fn stays_within(&self, axis: usize, end: f64) -> bool {
        let margin = self.drift() * crate::linalg::norm(self.cell.dual()[axis]) + 1e-6;
        self.blocks.iter().enumerate().filter(|(_, block)| !block.sites.is_empty()).all(|(index, block)| {
            let centre = self.grid.centre(index)[axis];
            centre + block.bounds[0][axis] > margin && centre + block.bounds[1][axis] < end - margin
        })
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

    /// Where `atom` was at the last sort: its rank within its bin, and then its z, y and x in bins.
    /// Blocks hold their atoms in the order of the whole parts, with the last entry the most significant.
    #[inline(always)]
    pub fn place(&self, atom: usize) -> [f32; 4] {
        let Place { rank_in_bin, bins: [z, y, x] } = &self.places[atom];
        [f32::from_bits(rank_in_bin.load(Relaxed)), *z, *y, *x]
    }

    /// Gives `fields` the shape of the blocks, with unspecified contents.
    pub fn shape_fields(&self, fields: &mut Vec<BlockFields<T>>) {
        fields.resize_with(self.blocks.len(), Vec::new);
        for (fields, block) in fields.iter_mut().zip(&self.blocks) {
            fields.reserve(block.sites.capacity().saturating_sub(fields.len()));
            fields.resize(block.sites.len(), [T::zero(); 4]);
        }
    }

    /// Returns to the caller's order and units for a kernel of this power, and adds a constant to the potentials.
    pub fn unsort(&self, sorted: &[BlockFields<T>], power: i32, constant: f64, fields: &mut [Field]) {
        let potential_unit = self.charge_unit / self.length_unit.powi(power);
        let units: Field = from_fn(|k| if k < 3 { potential_unit / self.length_unit } else { potential_unit });
        parallel::for_each(fields.par_chunks_mut(CHUNK).zip(self.slots.par_chunks(CHUNK)), |(fields, slots)| {
            for (atom, (field, slot)) in fields.iter_mut().zip(slots).enumerate() {
                if let Some(ahead) = slots.get(atom + LOOKAHEAD) {
                    prefetch(&sorted[ahead.block as usize], ahead.index.load(Relaxed) as usize);
                }
                let value = sorted[slot.block as usize][slot.index.load(Relaxed) as usize];
                *field = from_fn(|k| value[k].wide() * units[k] + [0.0, 0.0, 0.0, constant][k]);
            }
        });
    }
}

impl<T: Real> Block<T> {
    /// The sites that this rank computes: all or none.
    pub fn own_sites(&self) -> &[[T; 4]] {
        if self.is_foreign { &[] } else { &self.sites }
    }

    /// A counting sort of the arrivals, which keeps the caller's order within each bin.
    fn sort_by_bin(&mut self, grid: &Grid, index: usize, places: &[Place], slots: &[Slot]) {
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
