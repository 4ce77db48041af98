//! The tail correction: what the cutoff and the modifier take from a uniform fluid, (2π/V) Σᵢⱼ ∫ r² ΔU dr.

use std::f64::consts::TAU;

use pme::ranks::Label;
use pme_core::communicator::Communicator;
use pme_core::{Atoms, Cell, Outputs, Sums};
use pme_math::linalg::{self, IDENTITY};

use crate::Modifier;
use crate::parameters::Parameters;

/// An atom's share of the energy and of each diagonal entry of the virial, times the volume.
type Share = dyn Fn(&Label) -> [f64; 2] + Send + Sync;

pub(crate) struct Tail {
    share: Box<Share>,
    /// The sum of the shares of all ranks.
    whole: [f64; 2],
}

impl Tail {
    pub fn new(parameters: &Parameters, modifier: Modifier, cutoff: f64, ranks: &dyn Communicator) -> Self {
        let (with_all, unit) = (parameters.with_all(ranks), TAU * parameters.depth * cutoff.powi(3));
        let [repulsion, attraction] = [[unit, 0.0], [0.0, unit]].map(|coefficients| modifier.tail(coefficients));
        let share = move |atom: &Label| {
            let [c12, c6] = with_all(atom);
            [0, 1].map(|kind| c12 * repulsion[kind] + c6 * attraction[kind])
        };
        let own =
            parameters.values.iter().map(&share).fold([0.0; 2], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]]);
        Self { share: Box::new(share), whole: ranks.summed(own) }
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
