//! Lennard-Jones terms, which the kernel computes from their formula.

mod assembly;
mod description;
mod exceptions;
mod kernel;
mod law;
mod model;
mod parameters;

pub use description::{Exception, LennardJones, LongRange, Mixing};
