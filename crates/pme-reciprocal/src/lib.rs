//! The long-range sum on a mesh, and the choice of its parameters.
//!
//! [`Convolution`] turns spread charges into potentials, with energy and virial. [`nyquist`] relates α to the mesh,
//! and [`ErrorModel`] estimates the force error of a split, window and mesh.
//!
//! ```
//! use pme_core::Cell;
//! use pme_reciprocal::nyquist;
//!
//! let cell = Cell::cubic(30.0)?;
//! let alpha = nyquist::alpha_for_cutoff(9.0, 1e-5)?;
//! let mesh = nyquist::mesh_for_alpha(&cell, alpha, 1e-5, 1.0)?;
//! assert!(nyquist::largest_alpha(&cell, mesh, 1e-5)? >= alpha);
//! # Ok::<(), pme_core::Error>(())
//! ```

mod band;
mod columns;
mod convolution;
mod estimate;
mod fft;
mod influence;
pub mod nyquist;
mod open;
mod pencils;
mod planes;
mod power;
mod role;
mod transpose;
mod window_fit;
mod wire;

pub use convolution::Convolution;
pub use estimate::{ErrorEstimate, ErrorModel, fit_window};
#[doc(hidden)]
pub use estimate::{SplitSpectrum, WindowSpectrum, dipole_truncation};
#[doc(hidden)]
pub use fft::{next_fast_size, passes_for};
#[doc(hidden)]
pub use pencils::Pencils;
#[doc(hidden)]
pub use power::PowerSums;
#[doc(hidden)]
pub use role::Role;
