//! What an equilibration is asked, and what it gives.

use crate::Summary;

/// What holds for one group of free atoms.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Condition {
    /// It is an electrode at this potential V, in energy over charge, which adds −V to each χ. With a fixed sum over
    /// all free atoms, only the differences between potentials matter.
    Potential(f64),
    /// The group's charges have this sum.
    Charge(f64),
}

/// The atoms whose charges minimise E + Σ (χᵢqᵢ + ½ηᵢqᵢ²), for [`Solver::equilibrate`](crate::Solver::equilibrate).
///
/// Every array has one entry for each free atom. All values are in the solver's units, and may change from call to call.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct FreeCharges<'a> {
    pub(crate) atoms: &'a [usize],
    pub(crate) electronegativity: Option<&'a [f64]>,
    pub(crate) hardness: Option<&'a [f64]>,
    pub(crate) groups: Option<(&'a [usize], &'a [Condition])>,
    pub(crate) total: Option<f64>,
    pub(crate) max_iterations: usize,
}

impl<'a> FreeCharges<'a> {
    /// These atoms form one conductor whose charges sum to zero.
    pub fn new(atoms: &'a [usize]) -> Self {
        Self { atoms, electronegativity: None, hardness: None, groups: None, total: Some(0.0), max_iterations: 500 }
    }

    /// The χ of each free atom. The default is zero.
    pub fn electronegativity(self, electronegativity: &'a [f64]) -> Self {
        Self { electronegativity: Some(electronegativity), ..self }
    }

    /// The η of each free atom, which includes the k/(σ√π) of its own cloud. The default is just that, as in a perfect
    /// conductor. With [`Options::self_term`](crate::Options::self_term), E has that part and η does not.
    pub fn hardness(self, hardness: &'a [f64]) -> Self {
        Self { hardness: Some(hardness), ..self }
    }

    /// Puts each free atom into one of the `groups`, which are counted from 0 and have these `conditions`.
    pub fn groups(self, groups: &'a [usize], conditions: &'a [Condition]) -> Self {
        Self { groups: Some((groups, conditions)), ..self }
    }

    /// The sum of all free charges, which is zero by default. `None` leaves it free, which slabs and wires refuse.
    pub fn total(self, total: Option<f64>) -> Self {
        Self { total, ..self }
    }

    /// The iterations after which it gives up. The default is 500.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, ..self }
    }
}

/// What an equilibration has found, beside the charges.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Equilibrium {
    /// The sums that were asked for. The energy is the minimised one.
    pub summary: Summary,
    /// The iterations of conjugate gradients. Each sums the free atoms alone.
    pub iterations: usize,
    /// The rms over the free atoms by which φ + χ + ηq differs from the potential that its group should have.
    pub residual: f64,
    /// The sum of each group's charges. Without groups, all free atoms are one.
    pub group_charges: Vec<f64>,
    /// The mean of φ + χ + ηq over each group. With a fixed sum over all, the potentials that were set share a shift.
    pub group_potentials: Vec<f64>,
}
