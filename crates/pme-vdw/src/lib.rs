//! Lennard-Jones terms and any other pair laws for a [`pme::Solver`]. Once they are added,
//! each step's energy, forces and virial include them.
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
//! [`PairLaws`] takes a [`Law`] and a cutoff for each pair of types: by name, as a table, or as a function.
//!
//! ```
//! use pme::{Cell, Options, Solver, System};
//! use pme_vdw::{Law, PairLaws};
//!
//! let (positions, charges, cell) = ([[0.0; 3], [1.0, 0.0, 0.0], [0.0, 2.0, 0.0]], [0.0; 3], Cell::cubic(10.0)?);
//! let mut solver = Solver::new(&System::new(&positions, &charges, cell), &Options::new())?;
//! let spring = Law::function(|r| ((r - 2.1).powi(2), 2.0 * (2.1 - r)));
//! let laws = PairLaws::new(&[0, 0, 1]).between(0, 0, Law::morse(0.5, 2.0, 1.0), 3.0).between(0, 1, spring, 2.1);
//! laws.add_to(&mut solver)?;
//! assert!((solver.compute_all(&positions, &charges, &cell)?.energy + 0.49).abs() < 1e-5);
//! # Ok::<(), pme::Error>(())
//! ```
//!
//! # The tolerance of Lennard-Jones terms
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
//!
//! # The tolerance of pair laws
//!
//! The same holds against the sum of the given laws, with scales that come from the pairs within their cutoffs:
//!
//! | Error | Scale |
//! |---|---|
//! | rms force on the atoms with laws | their rms force, or where forces cancel, 10⁻⁴ of the longest cutoff times the rms over those atoms of √Σⱼ U″² |
//! | energy | the larger of Σ \|U\| and Σ r \|U′\| / 12 |
//! | each component of the virial | twelve times that of the energy |
#![forbid(unsafe_code)]

mod laws;
mod lennard_jones;
mod modifier;
mod sum;

use pme::{Result, Solver};

pub use crate::laws::{Law, PairLaws};
pub use crate::lennard_jones::{Exception, LennardJones, LongRange, Mixing};
pub use crate::modifier::Modifier;

impl LennardJones {
    /// Checks the terms, and adds them to each later step of `solver`, in place of any of the same [name](Self::named).
    pub fn add_to(&self, solver: &mut Solver) -> Result<()> {
        solver.add(self)
    }
}

impl PairLaws {
    /// Checks and fits the laws, and adds them to each later step of `solver`, in place of any terms of the same
    /// [name](Self::named).
    pub fn add_to(&self, solver: &mut Solver) -> Result<()> {
        solver.add(self)
    }
}
