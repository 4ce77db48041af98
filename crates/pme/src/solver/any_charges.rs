//! The potentials of many sets of charges at one geometry.

use pme_core::{Atoms, Field, Geometry, Result, Wanted};

use super::history::History;
use super::planned::statistics_of;
use crate::Options;
use crate::engine::{Engine, Sources};
use crate::estimate::Overlaps;
use crate::ranks::Ranks;
use crate::tune::Tuner;

/// A plan is measured on one set of charges, and has to keep the tolerance for others.
const MARGIN: f64 = 0.1;

/// A number between −1 and 1 that shows no pattern from one `index` to the next.
pub(crate) fn scrambled(index: usize) -> f64 {
    let mix = |bits: u64| (bits ^ (bits >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mix(mix(mix(index as u64 + 1))) as i64 as f64 / i64::MAX as f64
}

/// An engine that does not count on the pattern of the charges.
pub(crate) struct AnyCharges {
    engine: Box<dyn Engine>,
    overlaps: Overlaps,
    constant: f64,
    fields: Vec<Field>,
}

impl AnyCharges {
    /// Measures its plan on the `sources`. Where one of their atoms without charge lies on another, the pair is left out.
    pub fn new(sources: &Sources, ranks: Ranks, options: &Options) -> Result<Self> {
        Self::without_margin(sources, ranks, &options.clone().tolerance((MARGIN * options.tolerance).max(1e-12)))
    }

    /// The same, where the tolerance is no promise.
    pub fn without_margin(sources: &Sources, ranks: Ranks, options: &Options) -> Result<Self> {
        let (statistics, overlaps) = statistics_of(sources, ranks, options, true)?;
        let (assumptions, mut fields) = (History::default().assumptions(options), vec![[0.0; 4]; sources.atoms.len()]);
        let tuner =
            Tuner { sources, ranks: overlaps.excluded_from(ranks), statistics: &statistics, options, assumptions };
        let engine = tuner.tune(&mut fields)?.engine;
        let mut planned = Self { engine, overlaps, constant: options.coulomb_constant(), fields };
        planned.set_geometry(&sources.atoms.geometry(), ranks).map(|()| planned)
    }

    pub fn set_geometry(&mut self, geometry: &Geometry, ranks: Ranks) -> Result<()> {
        self.engine.set_geometry(geometry, self.overlaps.excluded_from(ranks))
    }

    /// In the units of the options. The `atoms` must have the geometry that was last set.
    pub fn potentials(&mut self, atoms: &Atoms, ranks: Ranks) -> Result<impl Iterator<Item = f64>> {
        let (sources, mut wanted) = (Sources::new(atoms, ranks.communicator())?, Wanted::default());
        wanted.potentials = true;
        if sources.rms > 0.0 {
            self.engine.apply(&sources, self.overlaps.excluded_from(ranks), wanted, &mut self.fields)?;
        } else {
            self.fields.fill([0.0; 4]);
        }
        Ok(self.fields.iter().map(|field| self.constant * field[3]))
    }
}
