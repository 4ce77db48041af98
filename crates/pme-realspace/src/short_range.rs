//! The short-range sum of a split, on a neighbour list.

use pme_core::{
    Atoms, Error, Features, Field, Outputs, Real, Result, SortedAtoms, SortedOutputs, SourceColumns, Split, Sums,
    Surface, Wanted,
};
use pme_math::linalg::Mat3;

use crate::NeighbourList;
use crate::kernel::ShortRangeKernel;
use crate::law::{Fit, Law};
use crate::pair_sums::PairSums;

/// All that the mesh lacks for neutral atoms: the short-range pairs, the scaled pairs and the self term.
#[derive(Debug)]
pub struct ShortRange<T> {
    law: Law<T>,
    sums: PairSums<T>,
}

impl<T: Real> ShortRange<T> {
    /// Fits the long-range part to `accuracy`, relative to the kernel at the cutoff. Zero asks for the most.
    pub fn new(split: &Split, accuracy: f64) -> Self {
        Self::fitted(split, Fit { accuracy, ..Fit::default() })
    }

    /// Overwrites `fields`, and returns the sums. `list` and `sorted` must be up to date with `atoms`.
    pub fn compute(
        &mut self,
        list: &NeighbourList<T>,
        sorted: &SortedAtoms<T>,
        atoms: &Atoms,
        wanted: Wanted,
        fields: &mut [Field],
    ) -> Result<Sums> {
        Error::check_length("positions", sorted.len(), atoms.len())?;
        Error::check_length("fields", sorted.len(), fields.len())?;
        let kernel = self.law.split.kernel();
        (Features::of_physics(kernel, Surface::Conducting) | Features::of_atoms(atoms)).check()?;
        let (listed, unit) =
            (self.sum_pairs(list, sorted, wanted, None, false)?, sorted.potential_unit(kernel.power()));
        let (mut by_block, mut outputs) = (SortedOutputs::default(), Outputs::default());
        sorted.clear_outputs(&mut by_block, wanted);
        self.add_to(list, sorted, wanted, &mut by_block);
        sorted.unsort_outputs(&by_block, wanted, unit, &mut outputs);
        let mut sums = self.add_distant_pairs(list, atoms, &mut outputs);
        sums.add_scaled(sorted.charge_unit() * unit, &listed);
        fields.copy_from_slice(&outputs.fields);
        Ok(sums)
    }
}

/// The steps of [`Self::compute`], for a caller that has other work to fit between them.
#[doc(hidden)]
impl<T: Real> ShortRange<T> {
    pub fn fitted(split: &Split, fit: Fit) -> Self {
        Self { law: Law::new(split, fit, SourceColumns::default()), sums: PairSums::default() }
    }

    /// The sums are in the units of the sorted atoms, whose variation has this `strain`. If it `keeps` the pair values,
    /// later calls for the same positions reuse them.
    pub fn sum_pairs(
        &mut self,
        list: &NeighbourList<T>,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        strain: Option<Mat3>,
        keeps: bool,
    ) -> Result<Sums> {
        if atoms.length_unit() != self.law.split.cutoff() {
            return Err(Error::invalid("cutoff", "the atoms were sorted for another cutoff than that of the split"));
        }
        self.law.adapt(atoms.has_columns());
        let law = &self.law;
        self.sums.run(list, atoms, wanted, keeps, |pairs, ()| {
            ShortRangeKernel { pairs, law, strain }.run_on(atoms.instructions())
        })
    }

    /// Adds what [`Self::sum_pairs`] found at every copy of each atom.
    pub fn add_to(
        &self,
        list: &NeighbourList<T>,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        sorted: &mut SortedOutputs<T>,
    ) {
        self.sums.add_to(list, atoms, wanted, sorted);
    }

    /// Corrects the scaled pairs that the loop took for ordinary ones, or that are beyond its cutoff.
    pub fn add_distant_pairs(&self, list: &NeighbourList<T>, atoms: &Atoms, outputs: &mut Outputs) -> Sums {
        let split = &self.law.split;
        outputs.add_nearest_images(atoms, list.distant_pairs(), |pair, r| {
            let bare = split.kernel().derivatives_for(atoms, pair.atoms, r);
            // A smooth law makes every pair's two parts add up to the bare one, with no jump at the cutoff.
            let counted = if r < split.cutoff() || self.law.is_smooth() { bare } else { split.long_for(atoms, r) };
            bare.times(pair.scale).minus(counted)
        })
    }
}
