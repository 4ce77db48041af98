//! Particle-mesh Ewald electrostatics, within a tolerance that you choose.
//!
//! Build a [`Solver`] once from a [`System`] and [`Options`], and call it at every step. For a single evaluation,
//! call [`compute`], or [`compute_batch`] for many systems.
//!
//! ```
//! use pme::{Cell, Options, Request, Solver, System};
//!
//! let (mut positions, charges) = ([[0.0; 3], [0.5; 3]], [1.0, -1.0]);
//! let cell = Cell::cubic(1.0)?;
//! let mut solver = Solver::new(&System::new(&positions, &charges, cell), &Options::new().tolerance(1e-8))?;
//!
//! let mut forces = [[0.0; 3]; 2];
//! for _step in 0..10 {
//!     positions[0][0] += 0.01;
//!     let summary = solver.compute(&positions, &charges, &cell, Request::new().forces(&mut forces).energy())?;
//!     assert!(summary.energy.is_some_and(|energy| energy < -2.0));
//! }
//! # Ok::<(), pme::Error>(())
//! ```
//!
//! # The tolerance
//!
//! Let d be the mean distance from a charge to its fourth-nearest neighbour, q² the mean of q² + μ²/d² over the charges
//! and dipoles, and k the Coulomb constant. Against the converged sum, each error is at most the tolerance times its scale:
//!
//! | Error | Scale |
//! |---|---|
//! | rms force | the rms force, or 0.1 k q²/d² where forces cancel to less than that |
//! | rms field | the larger of the rms field and 0.1 k q/d² |
//! | rms potential | the larger of the rms potential and k q/d |
//! | energy, and each component of the virial | the larger of \|E\| and N k q²/d |
//!
//! [Group energies](group_energies) have the scale of the energy.
//!
//! Dispersion has d⁶ for d (d⁷ for forces), and six times the scale for its virial.
//!
//! The same calls, options and instruction set give the same bits on any number of threads.
#![forbid(unsafe_code)]

// What users pass in and get back.
mod by_name;
mod choices;
mod direction;
mod external;
mod free_charges;
mod options;
mod origin;
mod plan;
mod quantity;
mod request;
mod results;
mod short_range;
mod system;
mod undoable;
mod units;

// The layers. Each imports only those before it.

mod scheme;

#[doc(hidden)]
pub mod ranks;

#[doc(hidden)]
pub mod domain;

mod engine;

mod estimate;

mod tune;

mod monitor;

#[doc(hidden)]
pub mod term;

mod minimise;

mod solver;

// Functions on top of the solver.
mod groups;
mod pairwise;
mod probes;

#[doc(hidden)]
pub use pme_core::ErrorKind;
pub use pme_core::{Cell, Error, InstructionSet, Kernel, Radial, Result, ScaledPair, Surface, Terms};

pub use crate::by_name::Value;
pub use crate::choices::{Method, Precision, Stage};
pub use crate::direction::{Derivative, Direction};
pub use crate::free_charges::{Condition, Equilibrium, FreeCharges};
pub use crate::groups::group_energies;
#[doc(hidden)]
pub use crate::groups::group_energies_on_ranks;
pub use crate::options::Options;
#[doc(hidden)]
pub use crate::origin::Origin;
pub use crate::pairwise::{PairFunction, interaction_matrix};
pub use crate::plan::{Candidate, Errors, Parameters, Plan, Scales};
pub use crate::probes::{Probes, planar_average, probe};
pub use crate::request::Request;
pub use crate::results::{Results, Summary};
pub use crate::short_range::ShortRangeFunction;
#[doc(hidden)]
pub use crate::solver::{Arguments, DistributedSolver, LatticeTerm, derivative_batch};
pub use crate::solver::{Solver, compute, compute_batch};
pub use crate::system::System;
pub use crate::term::AddedTerms;
#[doc(hidden)]
pub use crate::undoable::Undoable;
#[doc(hidden)]
pub use crate::units::ELEMENTARY_CHARGE;
pub use crate::units::Units;
