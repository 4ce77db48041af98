//! Owns the state, on one machine or many, and changes it only when a step succeeds.

mod distributed;
mod history;
mod local;
mod planned;
mod state;

pub use distributed::{Arguments, DistributedSolver};
pub use local::Solver;
pub(crate) use planned::engine_for_any_charges;
