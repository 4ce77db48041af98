//! The terms that another crate has added to the steps of a solver.

use pme_core::{Atoms, Error, Result};
use pme_math::linalg;

use crate::addition::Addition;
use crate::quantity::Asked;
use crate::ranks::Ranks;
use crate::{Request, Summary};

#[derive(Default)]
pub(super) enum Added {
    #[default]
    Nothing,
    Terms(Box<dyn Addition>),
    /// There were terms for the atoms of an earlier system. A step without them would be quietly wrong.
    Outdated,
}

impl Added {
    pub fn terms(&mut self) -> Option<&mut dyn Addition> {
        if let Self::Terms(terms) = self { Some(&mut **terms) } else { None }
    }

    pub fn outdate(&mut self) {
        if self.terms().is_some() {
            *self = Self::Outdated;
        }
    }

    /// Refuses a step before anything is computed.
    pub fn check(&self, atoms: &Atoms, asked: &Asked) -> Result<()> {
        match self {
            Self::Outdated => {
                Err(Error::invalid("solver", "its system was replaced, so its Lennard-Jones terms must be added again"))
            }
            Self::Terms(_) if asked.atom_virials => Err(Error::unsupported("virials by atom with Lennard-Jones terms")),
            _ if asked.atom_virials && !atoms.dipoles.is_empty() => {
                Err(Error::unsupported("virials by atom with dipoles or field gradients"))
            }
            Self::Terms(_) if atoms.variation.is_some() => {
                Err(Error::unsupported("a derivative with Lennard-Jones terms"))
            }
            _ => Ok(()),
        }
    }

    /// This is the last part of a step that can fail, so it never has to be undone.
    pub fn compute(&mut self, atoms: &Atoms, ranks: Ranks, asked: &Asked) -> Result<()> {
        let needs_sums = asked.quantities.energy || asked.quantities.virial;
        self.needed_for(asked).map_or(Ok(()), |terms| terms.compute(atoms.positions, &atoms.cell, ranks, needs_sums))
    }

    pub fn deliver(&mut self, asked: &Asked, request: &mut Request, summary: &mut Summary) {
        let Some(added) = self.needed_for(asked) else { return };
        request.force_buffer().into_iter().for_each(|forces| added.add_forces(forces));
        summary.change_terms(|terms| terms.van_der_waals = Some(added.sums().energy));
        summary.virial.iter_mut().for_each(|virial| linalg::add_scaled(virial, 1.0, &added.sums().virial));
    }

    pub fn needed_for(&mut self, Asked { quantities, .. }: &Asked) -> Option<&mut dyn Addition> {
        self.terms().filter(|_| quantities.force || quantities.energy || quantities.virial)
    }
}
