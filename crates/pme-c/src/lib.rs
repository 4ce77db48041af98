//! The C interface of [pme](https://docs.rs/pme). `include/pme.h` is generated from it.
//!
//! # Safety
//!
//! Every pointer must be null or valid for the number of entries that its function states. Results must not overlap
//! each other or the inputs. An object must come from its `_new` function, and must not be used after its `_free`.
//! That is also the contract of each `unsafe` function within the crate.
#![allow(
    unsafe_code,
    unsafe_op_in_unsafe_fn,
    clippy::missing_safety_doc,
    reason = "this is the C boundary, with one contract for all functions"
)]

mod analysis;
mod equilibration;
mod lennard_jones;
mod options;
mod pair_laws;
mod pointers;
mod ranks;
mod solver;
mod status;
mod step;
mod system;
