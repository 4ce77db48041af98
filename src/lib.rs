//! Generated systems for the tests, benchmarks and examples.
