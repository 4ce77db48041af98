//! The pairs within the cutoff, which either the engine or the host computes.

use std::time::Duration;

use pme_core::{Atoms, Extras, Field, NearestImage, PairTable, Real, Result, SortedAtoms, Split, Sums, Wanted};
use pme_math::{RadialDerivatives, linalg};
use pme_realspace::{NeighbourList, ShortRange};

use super::interface::timed;
use super::skin::Skin;
use crate::scheme::MeshScheme;
use crate::{Options, ShortRangeFunction};

pub(super) enum Near<T> {
    Own(Box<OwnPairs<T>>),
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

pub(super) struct OwnPairs<T> {
    pub list: NeighbourList<T>,
    pub kernel: ShortRange<T>,
    pub skin: Skin,
}

impl<T: Real> Near<T> {
    pub fn new(scheme: &MeshScheme, options: &Options) -> Self {
        if scheme.is_whole_law {
            return Self::Nothing(scheme.split.clone());
        }
        Self::Own(Box::new(OwnPairs {
            list: NeighbourList::default().with_memory_limit(options.memory_limit),
            kernel: ShortRange::with_smoothness(&scheme.split, scheme.accuracy.pairs, scheme.is_smooth)
                .with_dipoles(scheme.polarity.sqrt()),
            skin: Skin::new(options.skin, scheme.split.cutoff(), scheme.pair_cost, options.memory_limit),
        }))
    }

    pub fn own(&mut self) -> Option<&mut OwnPairs<T>> {
        if let Self::Own(own) = self { Some(own) } else { None }
    }

    /// Builds the list if the atoms were sorted since the last one.
    pub fn update_list(&mut self, atoms: &SortedAtoms<T>, pairs: &PairTable, time: &mut Duration) -> Result<()> {
        let Some(own) = self.own().filter(|own| own.list.skin_needed(atoms).is_none()) else { return Ok(()) };
        own.list.set_skin(own.skin.thickness)?;
        timed(time, || own.list.build(atoms, pairs))
    }

    /// The sums are in the units of the sorted atoms.
    pub fn sum(&mut self, atoms: &SortedAtoms<T>, wanted: Wanted, keeps_values: bool) -> Result<Sums> {
        self.own().map_or(Ok(Sums::default()), |own| own.kernel.sum_pairs(&own.list, atoms, wanted, keeps_values))
    }
}

/// Takes (1 − s) times the `long`-range part out for each scaled pair. A host scales the short-range part.
/// Each atom for which `is_own` holds stands for half of its pairs, so that many ranks count each once.
pub(super) fn remove_scaled_pairs(
    long: impl Fn(f64) -> RadialDerivatives,
    atoms: &Atoms,
    pairs: &PairTable,
    is_own: impl Fn(usize) -> bool,
    fields: &mut [Field],
    extras: &mut Extras,
) -> Sums {
    let (mut sums, images) = (Sums::default(), NearestImage::new(&atoms.cell));
    for pair in pairs.iter() {
        let separation = images.of(linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
        let share = 0.5 * pair.atoms.into_iter().filter(|&atom| is_own(atom)).count() as f64;
        let law = long(linalg::norm(separation)).times(share * (pair.scale - 1.0));
        extras.add_pair(atoms, (fields, &mut sums), pair.atoms, separation, law);
    }
    sums
}
