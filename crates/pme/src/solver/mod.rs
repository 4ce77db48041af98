//! Owns the state, on one machine or many, and changes it only when a step succeeds.

mod any_charges;
mod calls;
mod delivery;
mod derivative;
mod distributed;
mod equilibration;
mod free_atoms;
mod history;
mod lattice_term;
mod local;
mod once;
mod planned;
mod planner;
mod state;
mod terms;
mod variation;

pub(crate) use any_charges::{AnyCharges, scrambled};
pub(crate) use distributed::agree_on_system;
pub use distributed::{Arguments, DistributedSolver};
pub use lattice_term::LatticeTerm;
pub use local::Solver;
pub use once::{compute, compute_batch, derivative_batch};
