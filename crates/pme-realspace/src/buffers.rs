//! The memory of the pair loop.

use pme_core::{Outputs, Result, SourceColumns, Sums, Wanted};
use pme_simd::{AlignedVec, MAX_LANES, Real};

use crate::clusters::{BlockList, CLUSTER};

/// A batch ends with the cluster that brings it to this many vectors of neighbours.
pub(crate) const BATCH: usize = 12;
/// The most values that a law gives for a pair.
pub(crate) const MAX_VALUES: usize = 4;

/// One thread's buffers.
#[derive(Debug, Default)]
pub(crate) struct Scratch<T> {
    /// Four numbers for each local atom.
    pub sites: AlignedVec<T>,
    pub columns: SourceColumns<AlignedVec<T>>,
    /// For each vector of neighbours in a batch: their sites, and the values of their pairs.
    pub others: AlignedVec<T>,
    pub values: AlignedVec<T>,
}

impl<T: Real> Scratch<T> {
    pub fn fit(&mut self, list: &BlockList<T>, has_columns: SourceColumns<bool>) {
        let grow = |buffer: &mut AlignedVec<T>, len: usize| buffer.set_len(buffer.len().max(len));
        let (locals, listed) = (list.halo.padded_len(), MAX_LANES * (BATCH + list.most_vectors));
        grow(&mut self.sites, 4 * locals);
        for (column, _) in self.columns.iter_mut().zip(has_columns.iter()).filter(|(_, is_there)| **is_there) {
            grow(column, 4 * locals);
        }
        grow(&mut self.others, 4 * listed);
        grow(&mut self.values, MAX_VALUES * CLUSTER * listed);
    }
}

/// What one block has found, in the units of the sorted atoms.
#[derive(Debug, Default)]
pub(crate) struct BlockResults<T> {
    /// Four numbers for each local atom.
    pub outputs: Outputs<AlignedVec<T>>,
    pub sums: Sums,
    pub kept: KeptValues<T>,
}

/// The values of a block's pairs, kept for other charges at the same positions.
#[derive(Debug, Default)]
pub(crate) struct KeptValues<T> {
    pub values: AlignedVec<T>,
    /// The stamp of their geometry, and whether they serve fields and potentials.
    purpose: Option<(u64, [bool; 2])>,
}

impl<T: Real> KeptValues<T> {
    /// Makes room for so many `entries`, and returns whether it already holds them.
    pub fn prepare(&mut self, stamp: u64, wanted: Wanted, entries: usize) -> Result<bool> {
        let (before, purpose) = (self.purpose.take(), Some((stamp, fields_and_potentials(wanted))));
        self.values.try_set_len(entries)?;
        self.purpose = purpose;
        Ok(before == purpose)
    }
}

/// Whether the pairs have to give each. The block's sums are made from them.
pub(crate) fn fields_and_potentials(wanted: Wanted) -> [bool; 2] {
    [wanted.fields || wanted.virial, wanted.potentials || wanted.energy]
}
