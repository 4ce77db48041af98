//! The accuracy that a user asks for.

use crate::{Error, Result};

/// A relative error from 1e-12 to 1e-2. The default is 1e-5.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Tolerance(f64);

impl Tolerance {
    const RANGE: [f64; 2] = [1e-12, 1e-2];

    /// Checks that `tolerance` is in range.
    pub fn new(tolerance: f64) -> Result<Self> {
        if (Self::RANGE[0]..=Self::RANGE[1]).contains(&tolerance) {
            Ok(Self(tolerance))
        } else {
            Err(Error::tolerance_out_of_range(tolerance))
        }
    }

    /// The tolerance in range that is nearest to `wanted`, or the finest one for NaN.
    #[doc(hidden)]
    pub fn nearest(wanted: f64) -> Self {
        let [finest, loosest] = Self::RANGE;
        Self(if wanted.is_nan() { finest } else { wanted.clamp(finest, loosest) })
    }

    /// The tolerance as a number.
    pub fn get(self) -> f64 {
        self.0
    }
}

impl Default for Tolerance {
    fn default() -> Self {
        Self(1e-5)
    }
}

/// How large a jump in a smooth result may be, relative to the error that is allowed for the result itself. A central
/// difference over 3e-7 spacings divides a jump by 6e-7, and may be off by 30 times the tolerance.
pub const JUMP_PER_ERROR: f64 = 2e-5;
