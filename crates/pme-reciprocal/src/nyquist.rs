//! The Nyquist rule, which ties the α of a Gaussian split to the mesh.
//!
//! A mesh resolves wave numbers up to G = min πMₐ/|aₐ|. The kernel exp(−k²/4α²) has fallen to a `level` τ there
//! if α ≤ G / (2 √ln(1/τ)). A finer mesh than that is oversampled, which leaves room for the window's aliases.

use std::f64::consts::PI;

use pme_core::{Cell, Error, Result};
use pme_math::linalg::norm;
use statrs::function::erf::erfc_inv;

use crate::next_fast_size;

/// The largest wave number that `mesh` resolves in every direction.
pub fn wave_number(cell: &Cell, mesh: [usize; 3]) -> f64 {
    (0..3).map(|axis| PI * mesh[axis] as f64 / norm(cell.vectors()[axis])).fold(f64::INFINITY, f64::min)
}

/// The largest α whose kernel is below `level` at the Nyquist wave number of `mesh`.
pub fn largest_alpha(cell: &Cell, mesh: [usize; 3], level: f64) -> Result<f64> {
    Ok(wave_number(cell, mesh) / band_per_alpha(level)?)
}

/// The coarsest mesh of fast FFT sizes that resolves `alpha` to `level`, refined by the factor `oversampling`.
pub fn mesh_for_alpha(cell: &Cell, alpha: f64, level: f64, oversampling: f64) -> Result<[usize; 3]> {
    Error::check_positive("alpha", alpha)?;
    Error::check_positive("oversampling", oversampling)?;
    let points_per_length = oversampling * alpha * band_per_alpha(level)? / PI;
    let sides = cell.vectors().map(|vector| (points_per_length * norm(vector)).ceil());
    Error::check_limit("a side of the mesh", sides.into_iter().fold(0.0, f64::max), 1e6)?;
    Ok(sides.map(|side| next_fast_size(side as usize)))
}

/// How many times finer `mesh` is than `alpha` needs at `level`. Below one, the mesh truncates the kernel.
pub fn oversampling(cell: &Cell, mesh: [usize; 3], alpha: f64, level: f64) -> Result<f64> {
    Error::check_positive("alpha", alpha)?;
    Ok(largest_alpha(cell, mesh, level)? / alpha)
}

/// The α for which erfc(α r) has fallen to `level` at the cutoff.
pub fn alpha_for_cutoff(cutoff: f64, level: f64) -> Result<f64> {
    Error::check_positive("cutoff", cutoff)?;
    Ok(erfc_inv(checked(level)?) / cutoff)
}

fn band_per_alpha(level: f64) -> Result<f64> {
    Ok(2.0 * (-checked(level)?.ln()).sqrt())
}

fn checked(level: f64) -> Result<f64> {
    if level > 0.0 && level < 1.0 {
        Ok(level)
    } else {
        Err(Error::invalid("level", format!("{level} is not between 0 and 1")))
    }
}
