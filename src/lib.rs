//! Generated systems and small simulations for the tests, benchmarks and examples.

pub mod crystals;
pub mod dynamics;
pub mod sample;

/// The README's example, compiled and run as a test.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
