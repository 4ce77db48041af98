//! Atoms sorted into blocks, once for all stages.
//!
//! A block is the unit of parallel work. It holds its atoms relative to its own centre, in units of a length and a
//! charge of the system's own, so single precision serves any size of cell and any system of units. Atoms keep
//! their slots until the next sort, and [`SortedAtoms::update`] measures how far they have drifted since.

mod block;
mod grid;
mod load;
mod sorted;
mod unsort;

pub use block::{Block, BlockFields, Occupancy, SortedOutputs};
pub use grid::Grid;
pub use sorted::SortedAtoms;
