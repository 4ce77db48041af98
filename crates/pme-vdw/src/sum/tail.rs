//! The tail correction: what the cutoff and the modifier take from a uniform fluid, (2π/V) Σᵢⱼ ∫ r² ΔU dr.

use pme::ranks::Label;
use pme_core::communicator::Communicator;
use pme_core::{Atoms, Cell, Outputs, Sums};
use pme_math::linalg::{self, IDENTITY};

/// An atom's share of the energy and of each diagonal entry of the virial, times the volume.
type Share = dyn Fn(&Label) -> [f64; 2] + Send + Sync;

pub(crate) struct Tail {
    share: Box<Share>,
    /// The sum of the shares of all ranks.
    whole: [f64; 2],
}

impl Tail {
    /// From the `labels` of this rank's atoms that take part.
    pub fn new<'a>(share: Box<Share>, labels: impl Iterator<Item = &'a Label>, ranks: &dyn Communicator) -> Self {
        let own = labels.map(&share).fold([0.0; 2], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]]);
        Self { share, whole: ranks.summed(own) }
    }

    pub fn sums(&self, cell: &Cell) -> Sums {
        Sums::new(self.whole[0], linalg::sum_of([(self.whole[1], &IDENTITY)])).times(cell.volume().recip())
    }

    /// Adds the share of each atom that `is_own`, if `outputs` has the virials.
    pub fn add_atom_virials(&self, atoms: &Atoms, is_own: impl Fn(usize) -> bool, outputs: &mut Outputs) {
        for atom in (0..outputs.virials.len()).filter(|&atom| is_own(atom)) {
            outputs.virials.add(atom, (self.share)(&atoms.parameters[atom])[1] / atoms.cell.volume(), &IDENTITY);
        }
    }
}
