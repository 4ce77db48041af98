//! What the stages of the [pme](https://docs.rs/pme) engine share: the cell, the split of the kernel, scaled pairs,
//! and atoms sorted into blocks. Most users want the `pme` crate instead.
//!
//! Modules that are hidden from these pages are plumbing between the crates, and may change in any release.

mod boundary;
mod cell;
mod error;
mod kernel;
mod mesh;
mod pairs;
mod radial;
mod sort;
mod split;
mod sums;
mod tolerance;
mod window;

#[doc(hidden)]
pub mod bisect;
#[doc(hidden)]
pub mod linalg;
#[doc(hidden)]
pub mod parallel;
#[doc(hidden)]
pub mod polynomial;
#[doc(hidden)]
pub mod prolate;
#[doc(hidden)]
pub mod quadrature;
#[doc(hidden)]
pub mod simd;
#[doc(hidden)]
pub mod team;
#[doc(hidden)]
pub mod threads;

pub use boundary::Surface;
pub use cell::Cell;
#[doc(hidden)]
pub use cell::NearestImage;
pub use error::{Error, Result};
pub use kernel::Kernel;
pub use mesh::Mesh;
#[doc(hidden)]
pub use mesh::Span;
pub use pairs::{PairTable, ScaledPair};
pub use radial::Radial;
pub use simd::{InstructionSet, Real};
pub use sort::SortedAtoms;
#[doc(hidden)]
pub use sort::{Block, BlockFields, Grid};
pub use split::Split;
pub use sums::{Atoms, Field, Sums, Terms, Totals, Wanted};
pub use tolerance::Tolerance;
pub use window::{MAX_WIDTH, SplineZeros, Stencil, WindowShape};
