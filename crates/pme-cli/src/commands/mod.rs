//! One module for each command.

mod batches;
mod bench;
mod compare;
mod compute;
mod green;
mod map;
mod plan;
mod table;

pub use bench::bench;
pub use compare::compare;
pub use compute::compute;
pub use green::green;
pub use map::map;
pub use plan::plan;
