//! Where the two sums stop.

use pme_core::{Error, Result};

/// The splitting parameter α, and where the two sums stop. Open space needs none of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cutoffs {
    pub(crate) alpha: f64,
    pub(crate) real: f64,
    pub(crate) wave_number: f64,
}

impl Cutoffs {
    /// The cutoffs of the plain pair sum.
    pub(crate) const NONE: Self = Self { alpha: 0.0, real: f64::INFINITY, wave_number: 0.0 };

    /// Keeps the pairs closer than `real`, and the wave vectors with |k| up to `wave_number`.
    pub fn new(alpha: f64, real: f64, wave_number: f64) -> Result<Self> {
        Error::check_positive("alpha", alpha)?;
        Error::check_positive("cutoff", real)?;
        Error::check_positive("wave number cutoff", wave_number)?;
        Ok(Self { alpha, real, wave_number })
    }

    /// The splitting parameter.
    pub fn alpha(&self) -> f64 {
        self.alpha
    }

    /// The cutoff of the pair sum. It is zero if the long-range part is the whole law of Gaussian charges.
    pub fn real(&self) -> f64 {
        self.real
    }

    /// The cutoff of the sum over wave vectors.
    pub fn wave_number(&self) -> f64 {
        self.wave_number
    }
}
