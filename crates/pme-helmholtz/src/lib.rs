//! Periodic Green's functions of the Helmholtz equation: G(**r**) = Σ exp(i **k**_B·**R**) G₀(**r** − **R**).
//!
//! G₀ is exp(ikr)/4πr for point sources, and (i/4) H₀⁽¹⁾(kρ) for line sources. Time goes as exp(−iωt), so waves go
//! outward and a lossy medium has Im k > 0.
//!
//! ```
//! use pme_helmholtz::{Complex64, Green, Lattice, Part};
//!
//! let square = Lattice::of_points(&[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]])?;
//! let k = 2.0;
//! let green = Green::new(&square, Complex64::from(k), [0.0; 3], 1e-10)?;
//! let (regular, _gradient) = green.at([0.0; 3], Part::Regular)?;
//! // The optical theorem, with one propagating order.
//! assert!((regular.im + k / (4.0 * std::f64::consts::PI) - 0.5 / k).abs() < 1e-10);
//! # Ok::<(), pme_helmholtz::Error>(())
//! ```
//!
//! # Method
//!
//! In n dimensions, G₀ = ∫ (4πτ)^(−n/2) exp(k²τ − r²/4τ) dτ over τ > 0. The part below τ = 1/4α² is summed over the
//! nearby sources, and the rest over the diffraction orders **κ** = **k**_B + **g**.
#![forbid(unsafe_code)]

mod crystal;
mod cutoffs;
mod error;
mod green;
mod lattice;
mod medium;
mod orders;
mod profile;
mod sources;
mod wave;

pub use num_complex::Complex64;

pub use crate::error::{Error, Result};
pub use crate::green::{Green, Part};
pub use crate::lattice::Lattice;
pub use crate::orders::Order;
