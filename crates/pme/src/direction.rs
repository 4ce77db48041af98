//! What a derivative is taken along, and what it gives.

/// A change of positions, charges and cell. The derivative is d/dt at t = 0 of the results at the positions
/// x + t(dx + x·e), the charges q + t dq and the cell + t cell·e, where x and the cell vectors are rows.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Direction<'a> {
    pub(crate) positions: Option<&'a [[f64; 3]]>,
    pub(crate) charges: Option<&'a [f64]>,
    pub(crate) strain: [[f64; 3]; 3],
}

impl<'a> Direction<'a> {
    /// Changes nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The displacement dx of each atom, beyond what the strain gives it.
    pub fn positions(self, positions: &'a [[f64; 3]]) -> Self {
        Self { positions: Some(positions), ..self }
    }

    /// The change dq of each charge.
    pub fn charges(self, charges: &'a [f64]) -> Self {
        Self { charges: Some(charges), ..self }
    }

    /// The strain e of cell and positions, which need not be symmetric.
    pub fn strain(self, strain: [[f64; 3]; 3]) -> Self {
        Self { strain, ..self }
    }
}

/// The derivative of each result along a [`Direction`].
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Derivative {
    /// The derivative of the energy.
    pub energy: f64,
    /// The derivative of the forces.
    pub forces: Vec<[f64; 3]>,
    /// The derivative of the potentials.
    pub potentials: Vec<f64>,
    /// The derivative of the virial.
    pub virial: [[f64; 3]; 3],
    /// Whether the derivatives of the forces and of the virial are each known to be within 30 tolerances of their own rms.
    /// Fixed parameters and a frozen plan can make it false. So can a change that vanishes by symmetry.
    pub keeps_tolerance: bool,
}
