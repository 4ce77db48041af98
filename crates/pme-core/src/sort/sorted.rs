//! All blocks, and the passes between their order and the caller's.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytemuck::cast_slice;
use pme_simd::{InstructionSet, Real, prefetch};
use pme_threads::parallel::{self, *};

use super::block::{Block, BlockFields, Motion, OCCUPANCY_BINS, Occupancy, Place, Slot, SortedOutputs};
use super::grid::Grid;
use super::load::{Load, Locate};
use super::unsort::Unsort;
use crate::communicator::{Communicator, Decomposition};
use crate::{Atoms, Cell, Error, Field, Geometry, Outputs, Result, SourceColumns, Wanted};

/// Atoms for one task of a pass in the caller's order.
const CHUNK: usize = 2048;

static STAMPS: AtomicU64 = AtomicU64::new(1);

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
    motion: Motion,
    generation: u64,
    geometry_stamp: u64,
    /// As they were last read, and the sort for which they were.
    charges: Vec<f64>,
    charges_generation: u64,
    has_columns: SourceColumns<bool>,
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
        self.sort_positions(&atoms.geometry())?;
        self.read_charges(atoms)
    }

    /// Reads new positions, charges and cell, and keeps the order.
    pub fn update(&mut self, atoms: &Atoms) -> Result<()> {
        self.update_positions(&atoms.geometry())?;
        self.read_charges(atoms)
    }

    /// The number of atoms.
    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// Whether there are no atoms.
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    fn read_charges(&mut self, atoms: &Atoms) -> Result<()> {
        atoms.check_charges()?;
        let mean_square = pme_math::linalg::sum_of_squares(atoms.charges) / atoms.len() as f64;
        self.update_charges(atoms.charges, if mean_square.is_normal() { mean_square.sqrt() } else { 1.0 });
        self.update_columns(atoms);
        Ok(())
    }

    fn locate(&mut self, geometry: &Geometry) {
        self.places.resize_with(geometry.positions.len(), Place::default);
        self.slots.resize_with(geometry.positions.len(), Default::default);
        let outputs = self.places.par_chunks_mut(CHUNK).zip(self.slots.par_chunks_mut(CHUNK));
        parallel::for_each(outputs.zip(geometry.positions.par_chunks(CHUNK)), |((places, slots), positions)| {
            Locate { positions, geometry, grid: &self.grid, places, slots }.run_on(self.instructions);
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
            motion: Motion::default(),
            generation: 0,
            geometry_stamp: 0,
            charges: Vec::new(),
            charges_generation: 0,
            has_columns: SourceColumns::default(),
        }
    }

    /// Sorts anew. The charges and the columns are undefined until they are read.
    pub fn sort_positions(&mut self, geometry: &Geometry) -> Result<()> {
        self.generation = STAMPS.fetch_add(1, Relaxed);
        // Positions that are not finite get some bin, and the update at the end reports them.
        self.locate(geometry);
        self.blocks.iter_mut().for_each(|block| block.arrivals.clear());
        for (atom, slot) in self.slots.iter_mut().enumerate() {
            self.blocks[slot.block as usize].arrivals.push([atom as u32, *slot.index.get_mut()]);
        }
        let (grid, places, slots) = (&self.grid, &self.places, &self.slots);
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(index, block)| {
            block.sort_by_bin(grid, index, places, slots);
        });
        self.geometry_stamp = self.generation;
        self.update_positions(geometry)
    }

    /// Reads new positions and cell, and keeps the order and the charges.
    pub fn update_positions(&mut self, geometry: &Geometry) -> Result<()> {
        Error::check_length("positions", self.len(), geometry.positions.len())?;
        let (instructions, grid, length_unit) = (self.instructions, &self.grid, self.length_unit);
        parallel::for_each(self.blocks.par_iter_mut().enumerate(), |(index, block)| {
            block.motion = Load { block, centre: grid.centre(index), geometry, length_unit }.run_on(instructions);
        });
        let cell = geometry.cell.scaled(1.0 / length_unit);
        let strain = Motion { has_moved: std::mem::replace(&mut self.cell, cell) != cell, ..Motion::default() };
        let motion = self.blocks.iter().fold(strain, |sum, block| sum.merged(&block.motion));
        // The footprints of the blocks on a mesh follow the drift, which is more precise than the sites.
        if std::mem::replace(&mut self.motion, motion).drift_squared != motion.drift_squared || motion.has_moved {
            self.geometry_stamp = STAMPS.fetch_add(1, Relaxed);
        }
        if self.motion.is_plausible() { Ok(()) } else { geometry.check_values() }
    }

    /// Reads one finite charge for each atom, and holds it in a `unit`. Returns whether any has changed.
    pub fn update_charges(&mut self, charges: &[f64], unit: f64) -> bool {
        // Comparing them in the caller's order is many times faster than gathering them.
        let have_changed =
            cast_slice::<f64, u8>(charges) != cast_slice::<f64, u8>(&self.charges) || unit != self.charge_unit;
        if have_changed {
            self.charges.clear();
            self.charges.extend_from_slice(charges);
            self.charge_unit = unit;
        }
        if std::mem::replace(&mut self.charges_generation, self.generation) != self.generation || have_changed {
            parallel::for_each(self.blocks.par_iter_mut(), |block| block.load_charges(charges, unit));
        }
        have_changed
    }

    /// Reads the columns of `atoms`, after their charges.
    pub fn update_columns(&mut self, atoms: &Atoms) {
        let columns = atoms.columns_in(self.charge_unit, self.length_unit);
        let before = std::mem::replace(&mut self.has_columns, columns.map(|column| !column.is_empty()));
        if before.iter().chain(self.has_columns.iter()).any(|&is_there| is_there) {
            parallel::for_each(self.blocks.par_iter_mut(), |block| block.load_columns(&columns));
        }
    }

    pub fn has_columns(&self) -> SourceColumns<bool> {
        self.has_columns
    }

    /// Leaves the blocks outside the domain of `rank` to others.
    pub fn share(&mut self, decomposition: Decomposition, rank: usize) {
        for (index, block) in self.blocks.iter_mut().enumerate() {
            let place = self.grid.block_coordinates(index);
            block.is_foreign =
                (0..2).any(|axis| !decomposition.part(rank, axis, self.grid.blocks[axis]).contains(&place[axis]));
        }
    }

    /// Whether this rank computes the block of `atom`.
    pub fn is_own(&self, atom: usize) -> bool {
        !self.blocks[self.slots[atom].block as usize].is_foreign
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
    pub fn potential_unit(&self, power: i32) -> f64 {
        self.charge_unit / self.length_unit.powi(power)
    }

    /// Whether every atom is sure to have its fractional coordinate along an open `axis` between zero and `end`.
    pub fn stays_within(&self, axis: usize, end: f64) -> bool {
        let margin = self.drift() * pme_math::linalg::norm(self.cell.dual()[axis]) + 1e-6;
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
        self.motion.drift_squared.sqrt() / self.length_unit
    }

    /// How many pairs of atoms shared a bin at the last sort.
    pub fn pairs_in_bins(&self) -> f64 {
        self.blocks.iter().map(|block| block.pairs_in_bins as f64).sum()
    }

    /// Changes whenever a position or the cell does, in the precision of the blocks. No other atoms have the same.
    pub fn geometry_stamp(&self) -> u64 {
        self.geometry_stamp
    }

    /// Counts this rank's atoms, where they were at the last sort, with their present charges.
    pub fn occupancy(&mut self) -> Occupancy {
        parallel::for_each(self.blocks.par_iter_mut(), |block| block.measure_occupancy(&self.grid));
        self.blocks.iter().fold(Occupancy::default(), |sum, Block { occupancy, .. }| Occupancy {
            atoms: sum.atoms + occupancy.atoms,
            charges: sum.charges + occupancy.charges,
        })
    }

    /// The mean number density around each of the `count` atoms of all ranks, in the caller's units. It is at least
    /// that of the whole cell.
    pub fn local_density(&mut self, count: usize, ranks: &dyn Communicator) -> f64 {
        let per_block: usize = (0..3).map(|axis| self.grid.bins[axis].div_ceil(OCCUPANCY_BINS[axis])).product();
        let (count, cubes) = (count as f64, (self.grid.block_count() * per_block) as f64);
        let others_in_cube = ranks.summed([self.occupancy().atoms])[0] / count - 1.0;
        count.max(others_in_cube * cubes) / (self.cell.volume() * self.length_unit.powi(3))
    }

    /// Where `atom` was at the last sort: its rank within its bin, and then its z, y and x in bins.
    /// Blocks hold their atoms in the order of the whole parts, with the last entry the most significant.
    #[inline(always)]
    pub fn place(&self, atom: usize) -> [f32; 4] {
        let Place { rank_in_bin, bins: [z, y, x] } = &self.places[atom];
        [f32::from_bits(rank_in_bin.load(Relaxed)), *z, *y, *x]
    }

    #[inline(always)]
    pub fn prefetch_place(&self, atom: usize) {
        prefetch(&self.places, atom);
    }

    /// Gives `fields` the shape of the blocks, with unspecified contents.
    pub fn shape_fields(&self, fields: &mut Vec<BlockFields<T>>) {
        fields.resize_with(self.blocks.len(), Vec::new);
        for (fields, block) in fields.iter_mut().zip(&self.blocks) {
            fields.reserve(block.sites.capacity().saturating_sub(fields.len()));
            fields.resize(block.sites.len(), [T::zero(); 4]);
        }
    }

    /// Gives a column the shape of the blocks, and zeros.
    pub fn clear_column(&self, column: &mut Vec<BlockFields<T>>) {
        self.shape_fields(column);
        column.iter_mut().for_each(|block| block.fill([T::zero(); 4]));
    }

    /// Makes the `wanted` columns zero.
    pub fn clear_outputs(&self, sorted: &mut SortedOutputs<T>, wanted: Wanted) {
        for (column, _) in sorted.columns_mut().into_iter().zip(wanted.columns()).filter(|(_, is_wanted)| *is_wanted) {
            self.clear_column(column);
        }
        sorted.change = Default::default();
    }

    /// Overwrites `outputs` with the `wanted` columns in the caller's order, from this unit of `potential`.
    pub fn unsort_outputs(&self, sorted: &SortedOutputs<T>, wanted: Wanted, potential: f64, outputs: &mut Outputs) {
        outputs.shape(self.len(), wanted);
        let units = Outputs::units(self.charge_unit, self.length_unit, potential);
        for ((column, sorted), &units) in outputs.columns_mut().into_iter().zip(sorted.columns()).zip(units.columns()) {
            if !column.is_empty() {
                self.unsort(sorted, units, column);
            }
        }
        outputs.change.add_scaled(self.charge_unit * potential, &sorted.change);
    }

    /// Returns one column to the caller's order, times its `units`.
    pub fn unsort(&self, sorted: &[BlockFields<T>], units: Field, fields: &mut [Field]) {
        parallel::for_each(fields.par_chunks_mut(CHUNK).zip(self.slots.par_chunks(CHUNK)), |(fields, slots)| {
            Unsort { sorted, slots, units, fields }.run_on(self.instructions);
        });
    }
}
