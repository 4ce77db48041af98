//! Charges to mesh, and mesh to charges.
//!
//! Spreading forms Q(m) = Σᵢ qᵢ W(m − uᵢ), where uᵢ is the position of atom i in mesh spacings and W is the product
//! of one [`Window`] along each axis. Gathering is its adjoint, φᵢ = Σₘ φ(m) W(m − uᵢ), with the field −∇φᵢ from the
//! derivative of the window. Both place the first point of a stencil at ⌊u⌋, a shift that a convolution does not see.
//!
//! ```
//! use pme_core::{Atoms, Cell, Mesh, SortedAtoms};
//! use pme_spread::{Spreader, Window};
//!
//! let atoms = Atoms::new(&[[1.0, 2.0, 3.0]], &[-2.0], &Cell::cubic(10.0)?)?;
//! let sorted = SortedAtoms::<f64>::new(&atoms, 4.0)?;
//! let mut mesh = Mesh::new([16; 3])?;
//! Spreader::new(&Window::b_spline(5)?, 0.0).spread(&sorted, &mut mesh);
//! assert!((mesh.view().sum() + 2.0).abs() < 1e-14);
//! # Ok::<(), pme_core::Error>(())
//! ```

mod footprint;
mod gather;
mod spline;
mod spread;
mod weights;
mod window;

use pme_core::parallel::{self, *};
use pme_core::{BlockFields, Error, Field, Mesh, Real, Result, SortedAtoms};

use crate::gather::Gather;
use crate::spread::{AddTiles, Spread, Tile};
use crate::weights::Pieces;
pub use crate::window::Window;

/// Calls a function whose last generic parameter is the width, so that its loops over a stencil unroll.
macro_rules! with_width {
    ($width:expr, $function:ident::<$($generic:tt),*> $arguments:tt) => {
        $crate::with_width!(@arms $width, $function, [$($generic),*], $arguments, 3 4 5 6 7 8 9 10 11 12 13 14 15 16)
    };
    (@arms $width:expr, $function:ident, $generics:tt, $arguments:tt, $($each:literal)*) => {
        match $width {
            $($each => $crate::with_width!(@call $function, $generics, $each, $arguments),)*
            _ => unreachable!("a window's width is checked when it is made"),
        }
    };
    (@call $function:ident, [$($generic:tt),*], $width:literal, $arguments:tt) => {
        $function::<$($generic,)* $width> $arguments
    };
}
use with_width;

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

    /// Overwrites `mesh` with the spread charges.
    pub fn spread(&mut self, atoms: &SortedAtoms<T>, mesh: &mut Mesh<T>) {
        self.spread_scaled(atoms, mesh, atoms.charge_unit());
    }

    /// Interpolates `mesh` and its negative gradient at the atoms, in the caller's order.
    pub fn gather(&mut self, atoms: &SortedAtoms<T>, mesh: &mut Mesh<T>, fields: &mut [Field]) -> Result<()> {
        Error::check_length("fields", atoms.len(), fields.len())?;
        let mut sorted = Vec::new();
        self.gather_scaled(atoms, mesh, atoms.length_unit() / atoms.charge_unit(), true, &mut sorted);
        atoms.unsort(&sorted, 1, 0.0, fields);
        Ok(())
    }

    /// Spreads `factor` times the charges as the blocks hold them.
    #[doc(hidden)]
    pub fn spread_scaled(&mut self, atoms: &SortedAtoms<T>, mesh: &mut Mesh<T>, factor: f64) {
        self.tiles.resize_with(atoms.blocks().len(), Tile::default);
        let (pieces, layout) = (&self.pieces, &*mesh);
        parallel::for_each(self.tiles.par_iter_mut().zip(atoms.blocks()).enumerate(), |(index, (tile, block))| {
            tile.footprint.cover(atoms, index, layout, pieces.width());
            if !block.own_sites().is_empty() {
                atoms.instructions().run(Spread { tile, sites: &block.sites, pieces });
            }
        });
        let (tiles, factor) = (&self.tiles, T::of(factor));
        mesh.write_slabs(1, false, |x, plane| atoms.instructions().run(AddTiles { tiles, x, plane, factor }));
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
        self.tiles.resize_with(atoms.blocks().len(), Tile::default);
        atoms.shape_fields(fields);
        mesh.wrap();
        let (pieces, layout, mesh) = (&self.pieces, &*mesh, mesh.padded());
        parallel::for_each(self.tiles.par_iter_mut().zip(fields).enumerate(), |(index, (tile, fields))| {
            let (footprint, sites) = (&mut tile.footprint, atoms.blocks()[index].own_sites());
            if sites.is_empty() {
                fields.fill([T::zero(); 4]);
            } else {
                footprint.cover(atoms, index, layout, pieces.width());
                atoms.instructions().run(Gather { sites, pieces, footprint, mesh, factor, slopes, fields });
            }
        });
    }
}
