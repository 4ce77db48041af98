//! An absolute bound f on the rms force error, as a tolerance and a scale.
//!
//! A plan takes the tolerance f / (kq²/d²). Forces and fields then have the scale f / tolerance, in place of their own sizes.

use pme_core::{Result, Tolerance};

use super::{Packing, PackingScratch};
use crate::Options;
use crate::engine::Sources;
use crate::quantity::PerQuantity;
use crate::ranks::Ranks;

/// In a clash, positions in double precision define the forces no better than to this part of their rms.
const RESOLVED_PART: f64 = 1e-10;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ForceBound {
    /// f / k, if the options have a bound.
    error: Option<f64>,
    tolerance: f64,
}

impl ForceBound {
    /// `options`, with the tolerance that their bound amounts to for these `sources`.
    pub fn convert(options: &Options, sources: &Sources, ranks: Ranks) -> Result<Options> {
        let Some(error) = Self::of(options).error else { return Ok(options.clone()) };
        let spacing = ranks.by_domain(&sources.atoms, |atoms, _, _| {
            Ok(Packing::new(atoms, sources, ranks.communicator(), &mut PackingScratch::default()).spacing)
        })?;
        let tolerance = error / sources.rms / sources.rms * spacing.powi(options.kernel.power() + 1);
        Ok(options.clone().tolerance(Tolerance::nearest(tolerance).get()))
    }

    /// From options that were [converted](Self::convert).
    pub fn of(options: &Options) -> Self {
        Self {
            error: options.force_error.map(|error| error / options.coulomb_constant()),
            tolerance: options.tolerance,
        }
    }

    pub fn is_set(self) -> bool {
        self.error.is_some()
    }

    /// What the tolerance multiplies for charges of this `rms`, if it would otherwise multiply `relative`.
    pub fn scales(self, relative: PerQuantity, rms: f64) -> PerQuantity {
        let Some(error) = self.error else { return relative };
        let force = (error / rms / rms).max(RESOLVED_PART * relative.force) / self.tolerance;
        PerQuantity { force, field: force, ..relative }
    }
}
