//! The thread layer of the [pme](https://docs.rs/pme) engine. It is plumbing, and may change in any release.
#![forbid(unsafe_code)]

mod awake;
pub mod parallel;
mod threads;

pub use threads::Threads;
