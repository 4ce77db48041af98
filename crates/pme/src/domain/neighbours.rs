//! The neighbour list of a domain, with its skin.

use pme_core::{PairTable, Real, Result, SortedAtoms};
use pme_realspace::NeighbourList;

use super::skin::Skin;

pub struct Neighbours<T> {
    pub list: NeighbourList<T>,
    /// There is none if the domain's pairs are summed elsewhere, and then the list stays empty.
    pub(super) skin: Option<Skin>,
}

impl<T: Real> Neighbours<T> {
    /// Whether the atoms were sorted since the list was built.
    pub fn is_stale(&self, atoms: &SortedAtoms<T>) -> bool {
        self.skin.is_some() && self.list.skin_needed(atoms).is_none()
    }

    /// Builds the list if it is stale.
    pub fn update(&mut self, atoms: &SortedAtoms<T>, pairs: &PairTable, passive: &[bool]) -> Result<()> {
        let Some(skin) = self.skin.filter(|_| self.is_stale(atoms)) else { return Ok(()) };
        self.list.set_skin(skin.thickness)?;
        self.list.build_sparse(atoms, pairs, passive)
    }
}
