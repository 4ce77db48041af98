//! What a solver is built for.

use pme_core::{Cell, ScaledPair};

/// Charges in a cell. A solver keeps the number of atoms and the scaled pairs; all else may change at any step.
#[derive(Clone, Copy, Debug)]
pub struct System<'a> {
    pub(crate) positions: &'a [[f64; 3]],
    pub(crate) charges: &'a [f64],
    pub(crate) cell: Cell,
    pub(crate) pairs: &'a [ScaledPair],
}

impl<'a> System<'a> {
    /// One charge at each position. Positions may lie outside the cell, and the charges need not sum to zero.
    pub fn new(positions: &'a [[f64; 3]], charges: &'a [f64], cell: Cell) -> Self {
        Self { positions, charges, cell, pairs: &[] }
    }

    /// Scales or excludes some pairs. A pair that is listed twice counts once.
    #[must_use]
    pub fn with_pairs(self, pairs: &'a [ScaledPair]) -> Self {
        Self { pairs, ..self }
    }
}
