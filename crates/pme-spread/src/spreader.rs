//! Runs the two kernels on all blocks.

use pme_core::{BlockFields, Error, Field, Mesh, Outputs, Real, Result, SortedAtoms, Tensors};
use pme_threads::parallel::{self, *};

use crate::gather::Gather;
use crate::spread::{AddTiles, Spread, Tile};
use crate::weights::{BATCH, Pieces, Stencils, Table};
use crate::window::Window;

/// Spreads and gathers with one window, and keeps its buffers from call to call.
#[derive(Debug)]
pub struct Spreader<T> {
    pieces: Pieces<T>,
    tiles: Vec<Tile<T>>,
}

impl<T: Real> Spreader<T> {
    /// Fits `window` by polynomials whose weights and slopes are within `accuracy`. Zero asks for the most.
    pub fn new(window: &Window, accuracy: f64) -> Self {
        Self { pieces: Pieces::fit(window, accuracy.max(T::epsilon().wide())), tiles: Vec::new() }
    }

    /// The bytes for each atom that keeping the weights takes.
    #[doc(hidden)]
    pub const KEPT_BYTES_PER_ATOM: usize = (size_of::<Stencils<T>>() - size_of::<Table<T>>()) / BATCH;

    /// Overwrites `mesh` with the spread charges.
    pub fn spread(&mut self, atoms: &SortedAtoms<T>, mesh: &mut Mesh<T>) {
        self.fill_tiles(atoms, |block| (&atoms.blocks()[block].sites, None), mesh, false);
        self.add_tiles(atoms, mesh, atoms.charge_unit());
    }

    /// Interpolates `mesh` and its negative gradient at the atoms, in the caller's order.
    pub fn gather(&mut self, atoms: &SortedAtoms<T>, mesh: &mut Mesh<T>, fields: &mut [Field]) -> Result<()> {
        Error::check_length("fields", atoms.len(), fields.len())?;
        let mut sorted = Vec::new();
        self.gather_scaled(atoms, mesh, atoms.length_unit() / atoms.charge_unit(), true, &mut sorted);
        let units = Outputs::units(atoms.charge_unit(), atoms.length_unit(), atoms.potential_unit(1));
        atoms.unsort(&sorted, units.fields, fields);
        Ok(())
    }

    /// Overwrites `mesh` with `factor` times the sum of the tiles.
    #[doc(hidden)]
    pub fn add_tiles(&self, atoms: &SortedAtoms<T>, mesh: &mut Mesh<T>, factor: f64) {
        let (tiles, factor) = (&self.tiles, T::of(factor));
        mesh.write_slabs(1, false, |x, plane| AddTiles { tiles, x, plane, factor }.run_on(atoms.instructions()));
    }

    /// Spreads the sites and any dipoles that `sources` gives for each block into its tile. The sites differ from those of
    /// the block at most in their charges. If it `keeps` the weights, later calls reuse them for the same positions.
    #[doc(hidden)]
    pub fn fill_tiles<'a>(
        &mut self,
        atoms: &SortedAtoms<T>,
        sources: impl Fn(usize) -> (&'a [[T; 4]], Option<&'a [[T; 4]]>) + Sync,
        layout: &Mesh<T>,
        keeps: bool,
    ) {
        self.tiles.resize_with(atoms.blocks().len(), Tile::default);
        let pieces = &self.pieces;
        parallel::for_each(self.tiles.par_iter_mut().zip(atoms.blocks()).enumerate(), |(index, (tile, block))| {
            tile.footprint.cover(atoms, index, layout, pieces.width());
            if !block.own_sites().is_empty() {
                let ((sites, dipoles), stamp) = (sources(index), keeps.then(|| atoms.geometry_stamp()));
                Spread { tile, sites, dipoles, pieces, stamp }.run_on(atoms.instructions());
            }
        });
    }

    /// Gathers `factor` times the mesh, in the order and unit of length of the blocks. Fields need `slopes`.
    #[doc(hidden)]
    pub fn gather_scaled(
        &mut self,
        atoms: &SortedAtoms<T>,
        mesh: &mut Mesh<T>,
        factor: f64,
        slopes: bool,
        fields: &mut Vec<BlockFields<T>>,
    ) {
        let no_gradients = (0..atoms.blocks().len()).into_par_iter().map(|_| Default::default());
        self.gather_blocks(atoms, mesh, (factor, slopes), fields, no_gradients);
    }

    /// Gathers the fields and their gradients.
    #[doc(hidden)]
    pub fn gather_gradients(
        &mut self,
        atoms: &SortedAtoms<T>,
        mesh: &mut Mesh<T>,
        fields: &mut Vec<BlockFields<T>>,
        Tensors(gradients): &mut Tensors<Vec<BlockFields<T>>>,
    ) {
        gradients.iter_mut().for_each(|part| atoms.shape_fields(part));
        let [diagonals, others] = gradients;
        let by_block = diagonals.par_iter_mut().zip(others).map(|(diagonals, others)| [&mut diagonals[..], others]);
        self.gather_blocks(atoms, mesh, (1.0, true), fields, by_block);
    }

    fn gather_blocks<'a>(
        &mut self,
        atoms: &SortedAtoms<T>,
        mesh: &mut Mesh<T>,
        (factor, slopes): (f64, bool),
        fields: &mut Vec<BlockFields<T>>,
        gradients: impl IndexedParallelIterator<Item = [&'a mut [[T; 4]]; 2]>,
    ) {
        self.tiles.resize_with(atoms.blocks().len(), Tile::default);
        atoms.shape_fields(fields);
        mesh.wrap();
        let (pieces, layout, mesh) = (&self.pieces, &*mesh, mesh.padded());
        parallel::for_each(
            self.tiles.par_iter_mut().zip(fields).zip(gradients).enumerate(),
            |(index, ((tile, fields), gradients))| {
                let (footprint, sites) = (&mut tile.footprint, atoms.blocks()[index].own_sites());
                if sites.is_empty() {
                    fields.fill([T::zero(); 4]);
                } else {
                    footprint.cover(atoms, index, layout, pieces.width());
                    let kept = tile.kept.of(atoms.geometry_stamp());
                    Gather { sites, pieces, footprint, kept, mesh, factor, slopes, fields, gradients }
                        .run_on(atoms.instructions());
                }
            },
        );
    }
}
