//! The mathematics of the [pme](https://docs.rs/pme) engine, which knows nothing of atoms or cells.
//!
//! All but [`Radial`] is plumbing between the crates, and may change in any release.
#![forbid(unsafe_code)]

#[doc(hidden)]
pub mod bisect;
#[doc(hidden)]
pub mod linalg;
#[doc(hidden)]
pub mod polynomial;
#[doc(hidden)]
pub mod prolate;
#[doc(hidden)]
pub mod quadrature;
#[doc(hidden)]
pub mod quantile;
mod radial;
mod radial_derivatives;
#[doc(hidden)]
pub mod special;

pub use radial::Radial;
#[doc(hidden)]
pub use radial::{SERIES_BELOW, gaussian_series};
#[doc(hidden)]
pub use radial_derivatives::RadialDerivatives;
