//! Where the grid of a domain lies.

use pme_core::communicator::{Communicator, Decomposition};
use pme_core::{Cell, Geometry, Grid, Real, Result, SortedAtoms};

use crate::scheme::PairCost;

/// All that a sort depends on, beside the positions and the cell. All ranks have the same frame.
pub trait Frame: Copy {
    /// The atoms in the cell that the grid divides, and from its corner.
    fn view<'a>(&self, geometry: &Geometry<'a>) -> Geometry<'a>;

    fn grid(&self) -> Grid;

    fn decomposition(&self) -> Decomposition;

    fn pair_cost(&self) -> PairCost;

    /// Adapts to the `cell` of a step on so many `ranks`. Returns false if no earlier sort can serve it.
    fn follow(&mut self, _cell: &Cell, _ranks: usize) -> bool {
        true
    }

    /// Whether the last sort still serves `atoms` where they are now, as far as the frame is concerned.
    fn holds<T: Real>(&self, _atoms: &SortedAtoms<T>) -> bool {
        true
    }

    /// Moves to where the atoms are, before they are sorted anew.
    fn centre_on(&mut self, geometry: &Geometry, ranks: &dyn Communicator, is_frozen: bool) -> Result<()>;

    /// Returns whether it has chosen another grid, since the present one does not suit the `atoms` that were just sorted.
    fn refit<T: Real>(&mut self, _atoms: &mut SortedAtoms<T>, _ranks: &dyn Communicator) -> bool {
        false
    }
}
