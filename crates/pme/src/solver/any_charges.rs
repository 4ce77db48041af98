//! The potentials of many sets of charges at one geometry.

use pme_core::{Atoms, Geometry, Outputs, Result, Wanted};

use super::history::History;
use super::planner::Planner;
use crate::Options;
use crate::engine::{Sources, WholeSum};
use crate::estimate::Overlaps;
use crate::ranks::Ranks;

/// A plan is measured on one set of charges, and has to keep the tolerance for others.
const MARGIN: f64 = 0.1;

/// A number between −1 and 1 that shows no pattern from one `index` to the next.
pub(crate) fn scrambled(index: usize) -> f64 {
    let mix = |bits: u64| (bits ^ (bits >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mix(mix(mix(index as u64 + 1))) as i64 as f64 / i64::MAX as f64
}

/// An engine that does not count on the pattern of the charges.
pub(crate) struct AnyCharges {
    sum: WholeSum,
    overlaps: Overlaps,
    constant: f64,
    outputs: Outputs,
}

impl AnyCharges {
    /// Measures its plan on the `sources`. Where one of their atoms without charge lies on another, the pair is left out.
    pub fn new(sources: &Sources, ranks: Ranks, options: &Options) -> Result<Self> {
        Self::without_margin(sources, ranks, &options.clone().tolerance((MARGIN * options.tolerance).max(1e-12)))
    }

    /// Like [`Self::new`], where the tolerance is no promise.
    pub fn without_margin(sources: &Sources, ranks: Ranks, options: &Options) -> Result<Self> {
        let (planner, mut outputs) = (Planner::new(sources, ranks, options, true)?, Outputs::default());
        let sum = planner.tuner(options, History::default().assumptions(options)).tune(&mut outputs)?.sum;
        let mut planned = Self { sum, overlaps: planner.overlaps, constant: options.coulomb_constant(), outputs };
        planned.set_geometry(&sources.atoms.geometry(), ranks).map(|()| planned)
    }

    pub fn set_geometry(&mut self, geometry: &Geometry, ranks: Ranks) -> Result<()> {
        self.sum.engine.set_geometry(geometry, self.overlaps.excluded_from(ranks))
    }

    pub(super) fn commit(&mut self, geometry: &Geometry) {
        self.sum.engine.commit(geometry);
    }

    pub(super) fn roll_back(&mut self, ranks: Ranks) {
        self.sum.engine.roll_back(self.overlaps.excluded_from(ranks));
    }

    /// In the units of the options. The `atoms` must have the geometry that was last set.
    pub fn potentials(&mut self, atoms: &Atoms, ranks: Ranks) -> Result<impl Iterator<Item = f64>> {
        let (sources, mut wanted) = (Sources::new(atoms, ranks.communicator())?, Wanted::default());
        wanted.potentials = true;
        if sources.rms > 0.0 {
            self.sum.apply(&sources, self.overlaps.excluded_from(ranks), wanted, &mut self.outputs)?;
        } else {
            self.outputs.reset(atoms.len(), wanted);
        }
        Ok(self.outputs.fields.iter().map(|field| self.constant * field[3]))
    }
}
