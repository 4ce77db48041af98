//! The Ewald sum with no mesh, as an engine. It keeps nothing that depends on the positions.

use pme_core::{Extras, Field, Geometry, Result, Wanted};
use pme_direct::{Cutoffs, Ewald};

use super::interface::{Engine, Evaluation};
use super::sources::Sources;
use crate::Options;
use crate::ranks::Ranks;

pub(super) struct DirectEngine(Ewald);

impl DirectEngine {
    pub fn new(cutoffs: Cutoffs, options: &Options) -> Self {
        Self(options.ewald(cutoffs))
    }
}

impl Engine for DirectEngine {
    fn set_geometry(&mut self, _: &Geometry, _: Ranks) -> Result<()> {
        Ok(())
    }

    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, fields: &mut [Field]) -> Result<Evaluation> {
        let Ranks::One(pairs) = ranks else { unreachable!("many ranks plan only mesh methods") };
        Ok(Evaluation { totals: self.0.compute(&sources.atoms, pairs, wanted, fields)?, ..Evaluation::default() })
    }

    fn extras(&self) -> &Extras {
        self.0.extras()
    }
}
