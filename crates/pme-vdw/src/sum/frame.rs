//! Where the grid of blocks lies: along a short basis of the lattice, and around the atoms on open axes.

use std::array::from_fn;

use pme::domain::{Frame, PairCost};
use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Cell, Geometry, Grid, InstructionSet, Real, Result, SortedAtoms};
use pme_math::linalg::{IDENTITY, Mat3, Vec3};

use super::model::Model;

/// The grid is made anew when the atoms are denser or sparser than it assumes by this factor.
const DENSITY_MISMATCH: f64 = 3.0;
/// Ranks divide the cell anew when their basis of the lattice is this much flatter than the shortest one.
const LEAST_HEIGHT: f64 = 0.7;

#[derive(Clone, Copy, Debug)]
pub(crate) struct FreeFrame {
    /// The atoms of all ranks.
    count: usize,
    listed_share: f64,
    cutoff: f64,
    is_single: bool,
    instructions: InstructionSet,
    periodic: Option<[bool; 3]>,
    /// The integer combinations of the caller's cell vectors.
    basis: Mat3,
    /// Where each open axis starts, and its length.
    starts: Vec3,
    spans: Vec3,
    /// The density around the atoms, for which the grid was chosen.
    density: Option<f64>,
    grid: Grid,
    decomposition: Decomposition,
}

impl FreeFrame {
    pub fn new(
        &Model { count, listed_share, cutoff, .. }: &Model,
        is_single: bool,
        instructions: InstructionSet,
    ) -> Self {
        Self {
            count,
            listed_share,
            cutoff,
            is_single,
            instructions,
            periodic: None,
            basis: IDENTITY,
            starts: [0.0; 3],
            spans: [1.0; 3],
            density: None,
            grid: Grid { blocks: [1; 3], bins: [1; 3] },
            decomposition: Decomposition::WHOLE,
        }
    }

    fn lay_grid(&mut self, cell: &Cell) {
        let density = *self.density.get_or_insert(self.count as f64 / cell.volume());
        self.grid = Grid::new(cell, self.count, density, self.cutoff).divided(self.decomposition);
    }
}

impl Frame for FreeFrame {
    fn view<'a>(&self, geometry: &Geometry<'a>) -> Geometry<'a> {
        let reduced = if self.basis == IDENTITY { geometry.cell } else { geometry.cell.recombined(&self.basis) };
        let cell = reduced.with_open_lengths(self.spans);
        Geometry { cell, origin: cell.cartesian(from_fn(|axis| self.starts[axis] / self.spans[axis])), ..*geometry }
    }

    fn grid(&self) -> Grid {
        self.grid
    }

    fn decomposition(&self) -> Decomposition {
        self.decomposition
    }

    fn pair_cost(&self) -> PairCost {
        PairCost::of_plain_law(
            self.count,
            self.listed_share * self.density.unwrap_or(1.0),
            self.is_single,
            self.instructions,
        )
    }

    fn follow(&mut self, cell: &Cell, ranks: usize) -> bool {
        let is_flat = || cell.recombined(&self.basis).least_height() <= LEAST_HEIGHT * cell.reduced().least_height();
        if self.periodic == Some(cell.periodic()) && !(ranks > 1 && is_flat()) {
            return true;
        }
        (self.periodic, self.basis, self.starts, self.density) =
            (Some(cell.periodic()), cell.reduction(), [0.0; 3], None);
        self.decomposition = Decomposition::new(&cell.reduced(), self.cutoff, ranks);
        false
    }

    fn centre_on(&mut self, geometry: &Geometry, ranks: &dyn Communicator, _: bool) -> Result<()> {
        // The routes of many ranks hold for one basis.
        if ranks.size() == 1 {
            self.basis = geometry.cell.reduction();
        }
        let (bounds, periodic) = (self.view(geometry).open_bounds(ranks), geometry.cell.periodic());
        // The margins give a flat system a volume.
        self.starts = from_fn(|axis| if periodic[axis] { 0.0 } else { bounds[axis][0] - 0.5 * self.cutoff });
        self.spans = bounds.map(|[low, high]| high - low + self.cutoff);
        self.lay_grid(&self.view(geometry).cell);
        Ok(())
    }

    fn refit<T: Real>(&mut self, atoms: &mut SortedAtoms<T>, ranks: &dyn Communicator) -> bool {
        let found = atoms.local_density(self.count, ranks);
        let is_off = self.density.is_some_and(|density| (found / density).max(density / found) >= DENSITY_MISMATCH);
        if is_off {
            self.density = Some(found);
            self.lay_grid(&atoms.cell().scaled(self.cutoff));
        }
        is_off
    }
}
