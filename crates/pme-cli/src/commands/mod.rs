//! One module for each command.

mod batches;
mod bench;
mod compare;
mod compute;
mod equilibrate;
mod frames;
mod green;
mod map;
mod plan;
mod table;

pub use bench::bench;
pub use compare::compare;
pub use compute::compute;
pub use equilibrate::equilibrate;
pub use green::green;
pub use map::map;
pub use plan::plan;
