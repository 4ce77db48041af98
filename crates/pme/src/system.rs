//! What a solver is built for.

use pme_core::{Atoms, Cell, Result, ScaledPair};

/// Charges in a cell. A solver keeps the number of atoms, the scaled pairs and the widths until its system is
/// [replaced](crate::Solver::replace_system). Positions, charges and cell may change at any step.
#[derive(Clone, Copy, Debug)]
pub struct System<'a> {
    pub(crate) positions: &'a [[f64; 3]],
    pub(crate) charges: &'a [f64],
    pub(crate) cell: Cell,
    pub(crate) pairs: &'a [ScaledPair],
    pub(crate) widths: Option<&'a [f64]>,
}

impl<'a> System<'a> {
    /// One charge at each position. Positions may lie outside the cell, and the charges need not sum to zero.
    pub fn new(positions: &'a [[f64; 3]], charges: &'a [f64], cell: Cell) -> Self {
        Self { positions, charges, cell, pairs: &[], widths: None }
    }

    /// Scales or excludes some pairs. A pair that is listed twice counts once.
    #[must_use]
    pub fn with_pairs(self, pairs: &'a [ScaledPair]) -> Self {
        Self { pairs, ..self }
    }

    /// Makes each charge a Gaussian cloud with this standard deviation σ, in bulk. A pair then has the energy
    /// q₁q₂ erf(r / √(2σ₁² + 2σ₂²)) / r, and may coincide. A cloud meets its images, but not itself.
    #[must_use]
    pub fn with_widths(self, widths: &'a [f64]) -> Self {
        Self { widths: Some(widths), ..self }
    }

    #[doc(hidden)]
    pub fn scaled_pairs(&self) -> &'a [ScaledPair] {
        self.pairs
    }

    pub(crate) fn atoms(&self) -> Result<Atoms<'a>> {
        let atoms = Atoms::new(self.positions, self.charges, &self.cell)?;
        self.widths.map_or(Ok(atoms), |widths| atoms.with_widths(widths))
    }
}
