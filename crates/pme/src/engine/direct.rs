//! The Ewald sum with no mesh, as an engine. It keeps nothing that depends on the positions.

use pme_core::{Outputs, Result, Wanted};
use pme_direct::Ewald;

use super::interface::{Engine, Evaluation};
use super::sources::Sources;
use crate::ranks::Ranks;

impl Engine for Ewald {
    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, outputs: &mut Outputs) -> Result<Evaluation> {
        Ok(Evaluation {
            totals: self.sum(&sources.atoms, ranks.pairs_of_one(), wanted, outputs)?,
            ..Evaluation::default()
        })
    }
}
