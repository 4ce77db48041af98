//! Generated systems and small simulations for the tests, benchmarks and examples.

pub mod crystals;
pub mod dynamics;
pub mod sample;

/// The pages with Rust examples, which are compiled and run as tests.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/lennard-jones.md")]
#[doc = include_str!("../docs/pair-laws.md")]
#[doc = include_str!("../docs/linking.md")]
struct Manual;
