//! What a solver is built for.

use pme_core::{Atoms, Cell, Result, ScaledPair};

/// Charges in a cell. A solver keeps the number of atoms, the scaled pairs and the widths until its system is
/// [replaced](crate::Solver::replace_system). Positions, charges, dipoles and cell may change at any step.
#[derive(Clone, Copy, Debug)]
pub struct System<'a> {
    pub(crate) positions: &'a [[f64; 3]],
    pub(crate) charges: &'a [f64],
    pub(crate) cell: Cell,
    pub(crate) pairs: &'a [ScaledPair],
    pub(crate) widths: Option<&'a [f64]>,
    pub(crate) dipoles: Option<&'a [[f64; 3]]>,
}

impl<'a> System<'a> {
    /// One charge at each position. Positions may lie outside the cell, and the charges need not sum to zero.
    pub fn new(positions: &'a [[f64; 3]], charges: &'a [f64], cell: Cell) -> Self {
        Self { positions, charges, cell, pairs: &[], widths: None, dipoles: None }
    }

    /// Scales or excludes some pairs. A pair that is listed twice counts once.
    #[must_use]
    pub fn with_pairs(self, pairs: &'a [ScaledPair]) -> Self {
        Self { pairs, ..self }
    }

    /// Makes each charge a Gaussian cloud with this standard deviation σ. A pair then has the energy
    /// q₁q₂ erf(r / √(2σ₁² + 2σ₂²)) / r, and may coincide. A cloud meets its images, and itself only with
    /// [`Options::self_term`](crate::Options::self_term). Equal widths need no pair sum.
    #[must_use]
    pub fn with_widths(self, widths: &'a [f64]) -> Self {
        Self { widths: Some(widths), ..self }
    }

    /// Gives each atom a point dipole beside its charge. A pair's scale applies to all its terms, and a strain leaves
    /// the dipoles as they are. [`Solver::set_dipoles`](crate::Solver::set_dipoles) changes them between steps.
    #[must_use]
    pub fn with_dipoles(self, dipoles: &'a [[f64; 3]]) -> Self {
        Self { dipoles: Some(dipoles), ..self }
    }

    #[doc(hidden)]
    pub fn scaled_pairs(&self) -> &'a [ScaledPair] {
        self.pairs
    }

    pub(crate) fn atoms(&self) -> Result<Atoms<'a>> {
        let atoms = Atoms::new(self.positions, self.charges, &self.cell)?;
        let atoms = self.dipoles.map_or(Ok(atoms), |dipoles| atoms.with_dipoles(dipoles))?;
        self.widths.map_or(Ok(atoms), |widths| atoms.with_widths(widths))
    }
}
