//! What the stages of the [pme](https://docs.rs/pme) engine share: the cell, the split of the kernel, scaled pairs,
//! and atoms sorted into blocks. Most users want the `pme` crate instead.
//!
//! Modules that are hidden from these pages are plumbing between the crates, and may change in any release.

mod atoms;
mod boundary;
mod cell;
mod columns;
mod features;
mod kernel;
mod mesh;
mod outputs;
mod pair_terms;
mod pairs;
mod sort;
mod split;
mod sums;
mod surface;
mod tensors;
mod tolerance;
mod window;

#[doc(hidden)]
pub mod communicator;
#[doc(hidden)]
pub mod nearest;
#[doc(hidden)]
pub mod squares;

pub use atoms::Atoms;
#[doc(hidden)]
pub use atoms::{Geometry, Variation, check_magnitudes};
#[doc(hidden)]
pub use boundary::OpenAxes;
pub use cell::Cell;
#[doc(hidden)]
pub use cell::NearestImage;
#[doc(hidden)]
pub use columns::{AtomStore, Column, SourceColumns};
#[doc(hidden)]
pub use features::{CONFLICTS, Feature, Features};
pub use kernel::Kernel;
pub use mesh::Mesh;
#[doc(hidden)]
pub use mesh::Span;
#[doc(hidden)]
pub use outputs::Outputs;
pub use pairs::{PairTable, ScaledPair};
#[doc(hidden)]
pub use pme_error::Kind as ErrorKind;
pub use pme_error::{Error, Result};
pub use pme_math::Radial;
pub use pme_simd::{InstructionSet, Real};
// Programs of earlier releases name these here.
#[doc(hidden)]
pub use pme_math::{linalg, quadrature};
pub use sort::SortedAtoms;
#[doc(hidden)]
pub use sort::{Block, BlockFields, Grid, Occupancy, SortedOutputs};
pub use split::Split;
pub use sums::{Field, Sums, Terms, Totals, Wanted};
pub use surface::Surface;
#[doc(hidden)]
pub use tensors::{TENSOR_ENTRIES, Tensors};
#[doc(hidden)]
pub use tolerance::JUMP_PER_ERROR;
pub use tolerance::Tolerance;
pub use window::{MAX_WIDTH, SplineZeros, Stencil, WindowShape};
