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

/// An engine that does not count on the pattern of the charges.
pub(crate) struct AnyCharges<'a> {
    engine: Box<dyn Engine>,
    geometry: Geometry<'a>,
    ranks: Ranks<'a>,
    overlaps: Overlaps,
    constant: f64,
    fields: Vec<Field>,
}

impl<'a> AnyCharges<'a> {
    /// Measures its plan on the `sources`. Where one of their atoms without charge lies on another, the pair is left out.
    pub fn new(sources: &Sources<'a>, ranks: Ranks<'a>, options: &Options) -> Result<Self> {
        let options = &options.clone().tolerance((MARGIN * options.tolerance).max(1e-12));
        let (statistics, overlaps) = statistics_of(sources, ranks, options, true)?;
        let (assumptions, mut fields) = (History::default().assumptions(options), vec![[0.0; 4]; sources.atoms.len()]);
        let (geometry, engine_ranks) = (sources.atoms.geometry(), overlaps.excluded_from(ranks));
        let tuner = Tuner { sources, ranks: engine_ranks, statistics: &statistics, options, assumptions };
        let mut engine = tuner.tune(&mut fields)?.engine;
        engine.set_geometry(&geometry, engine_ranks)?;
        Ok(Self { engine, geometry, ranks, overlaps, constant: options.coulomb_constant(), fields })
    }

    /// In the units of the options.
    pub fn potentials(&mut self, charges: &[f64]) -> Result<impl Iterator<Item = f64>> {
        let (atoms, mut wanted): (Atoms, _) = (self.geometry.with_charges(charges), Wanted::default());
        let sources = Sources::new(&atoms, self.ranks.communicator())?;
        wanted.potentials = true;
        if sources.rms > 0.0 {
            self.engine.apply(&sources, self.overlaps.excluded_from(self.ranks), wanted, &mut self.fields)?;
        } else {
            self.fields.fill([0.0; 4]);
        }
        Ok(self.fields.iter().map(|field| self.constant * field[3]))
    }
}
