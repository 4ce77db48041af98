//! Lennard-Jones terms for a [`pme::Solver`]. Once they are added, each step's energy, forces and virial include them.
//!
//! ```
//! use pme::{Cell, Options, Solver, System};
//! use pme_vdw::{LennardJones, Mixing};
//!
//! let (positions, charges, cell) = ([[0.0; 3], [2f64.powf(1.0 / 6.0), 0.0, 0.0]], [0.0; 2], Cell::cubic(10.0)?);
//! let mut solver = Solver::new(&System::new(&positions, &charges, cell), &Options::new())?;
//! LennardJones::per_atom(&[1.0, 1.0], &[0.5, 0.5], Mixing::LorentzBerthelot, 2.5).add_to(&mut solver)?;
//! assert!((solver.compute_all(&positions, &charges, &cell)?.energy + 0.5).abs() < 1e-5);
//! # Ok::<(), pme::Error>(())
//! ```
//!
//! # The tolerance
//!
//! Let N be the number of atoms with terms, ε their mean well depth, and σ their mean diameter, weighted by depth.
//! Against the exact truncated sum, each error is at most the solver's tolerance times its scale:
//!
//! | Error | Scale |
//! |---|---|
//! | rms force on those atoms | their rms Lennard-Jones force, or 0.1 ε/σ where forces cancel to less than that |
//! | energy | the larger of \|E\| and Nε |
//! | each component of the virial | twelve times that of the energy |
//!
//! Below a tolerance of 1e-10, rounding can exceed these where the forces cancel.
//! Whether a pair is within the cutoff is decided in double precision. With [`LongRange::Mesh`], the lattice sum of the
//! attraction keeps the tolerance on the scales of [`pme::Kernel::Dispersion`].
#![forbid(unsafe_code)]

mod assembly;
mod description;
mod exceptions;
mod frame;
mod kernel;
mod law;
mod model;
mod modifier;
mod pair_sum;
mod parameters;
mod tail;
mod term;

use pme::{Result, Solver};

pub use crate::description::{Exception, LennardJones, LongRange, Mixing};
pub use crate::modifier::Modifier;

impl LennardJones {
    /// Checks the terms, and adds them to each later step of `solver`, in place of any of the same [name](Self::named).
    pub fn add_to(&self, solver: &mut Solver) -> Result<()> {
        solver.add(self)
    }
}
