//! The pairs within the cutoff, which either the engine or the host computes.

use pme_core::{Outputs, Real, Result, SortedOutputs, Split, Sums, Totals};
use pme_realspace::{NeighbourList, ShortRange};

use super::interface::Step;
use crate::ShortRangeFunction;
use crate::scheme::MeshScheme;

pub(super) enum Near<T> {
    Own(Box<ShortRange<T>>),
    Host {
        function: Box<ShortRangeFunction>,
        /// Whether it also takes the long-range part of the scaled pairs out.
        scales_pairs: bool,
    },
    /// Finer levels sum them, with the self term.
    SplitAgain,
    /// There are none, since the long-range part of this split is the whole law of equal Gaussian charges.
    Nothing(Split),
}

impl<T: Real> Near<T> {
    pub fn new(scheme: &MeshScheme, has_pairs: bool) -> Self {
        match (has_pairs, scheme.is_whole_law) {
            (false, _) => Self::SplitAgain,
            (_, true) => Self::Nothing(scheme.split.clone()),
            _ => Self::Own(Box::new(ShortRange::fitted(&scheme.split, scheme.pair_fit()))),
        }
    }

    pub fn is_own(&self) -> bool {
        matches!(self, Self::Own(_))
    }

    /// The sums are in the units of the sorted atoms.
    pub fn sum(&mut self, step: &Step<T>, list: &NeighbourList<T>) -> Result<Sums> {
        let Self::Own(own) = self else { return Ok(Sums::default()) };
        let strain = step.atoms.variation.map(|variation| variation.strain);
        own.sum_pairs(list, step.sorted, step.wanted, strain, step.keeps_values)
    }

    pub fn add_to(&self, step: &Step<T>, list: &NeighbourList<T>, sorted: &mut SortedOutputs<T>) {
        if let Self::Own(own) = self {
            own.add_to(list, step.sorted, step.wanted, sorted);
        }
    }

    /// Adds what the list or the host leaves of the scaled pairs, and of each atom with itself.
    pub fn correct_scaled_pairs(
        &self,
        step: &Step<T>,
        list: &NeighbourList<T>,
        outputs: &mut Outputs,
        totals: &mut Totals,
    ) {
        let Step { atoms, pairs, sorted, .. } = step;
        match self {
            Self::Own(own) => totals.add_to(|terms| &mut terms.real, own.add_distant_pairs(list, atoms, outputs)),
            Self::Host { function, scales_pairs } => {
                let own = function.split().long(0.0).potential;
                for atom in (0..atoms.len()).filter(|&atom| sorted.is_own(atom)) {
                    outputs.fields[atom][3] -= own * atoms.charges[atom];
                }
                // Each of a rank's own atoms stands for half of its pairs, so that many ranks count each once.
                let share =
                    |pair: [usize; 2]| 0.5 * pair.into_iter().filter(|&atom| sorted.is_own(atom)).count() as f64;
                let excluded =
                    outputs.add_nearest_images(atoms, pairs.iter().take_while(|_| !scales_pairs), |pair, r| {
                        function.long(r).times(share(pair.atoms) * (pair.scale - 1.0)).into()
                    });
                totals.add_to(|terms| &mut terms.excluded, excluded);
            }
            Self::SplitAgain => {}
            Self::Nothing(split) => {
                let long = |r: f64| split.long_for(atoms, r);
                let (excluded, own) = (
                    outputs.add_nearest_images(atoms, pairs.iter(), |pair, r| long(r).times(pair.scale - 1.0)),
                    long(0.0),
                );
                totals.add_to(|terms| &mut terms.excluded, excluded);
                // The corrections of the whole system have the energy of the self term.
                let Sums { virial, .. } = outputs.add_own(atoms, |_| own.times(-1.0));
                totals.add_to(|terms| &mut terms.self_energy, Sums::new(0.0, virial));
            }
        }
    }
}
