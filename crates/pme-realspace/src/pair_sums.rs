//! Runs the pair loop on all blocks, and collects their results.
#![allow(missing_docs, reason = "plumbing")]

use pme_core::{Real, Result, SortedAtoms, SortedOutputs, Sums, Wanted};
use pme_threads::parallel::{self, *};

use crate::NeighbourList;
use crate::buffers::{BlockResults, Scratch};
use crate::pair_loop::PairLoop;

/// Each block has an `S` for whatever else its law finds.
#[derive(Debug, Default)]
pub struct PairSums<T, S = ()> {
    blocks: Vec<(BlockResults<T>, S)>,
    scratch: PerThread<Scratch<T>>,
}

impl<T: Real, S: Default + Send + Sync> PairSums<T, S> {
    /// Has the `kernel` run the loop of each block, and returns the sums in the units of the sorted atoms.
    pub fn run(
        &mut self,
        list: &NeighbourList<T>,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        keeps_values: bool,
        kernel: impl Fn(PairLoop<T>, &mut S) + Sync,
    ) -> Result<Sums> {
        list.check_fresh(atoms)?;
        self.blocks.resize_with(list.blocks.len(), Default::default);
        self.scratch.prepare(|scratch| list.blocks.iter().for_each(|list| scratch.fit(list, atoms.has_columns())));
        parallel::for_each(self.blocks.par_iter_mut().zip(&list.blocks), |((results, state), list)| {
            (results.sums, results.outputs.change) = Default::default();
            kernel(PairLoop { list, atoms, wanted, keeps_values, scratch: &mut self.scratch.get(), results }, state);
        });
        Ok(self.blocks.iter().map(|(results, _)| results.sums).sum())
    }

    /// Adds what the last run has found at every copy of each atom.
    pub fn add_to(
        &self,
        list: &NeighbourList<T>,
        atoms: &SortedAtoms<T>,
        wanted: Wanted,
        sorted: &mut SortedOutputs<T>,
    ) {
        for (index, column) in
            sorted.columns_mut().into_iter().enumerate().filter(|(index, _)| wanted.columns()[*index])
        {
            list.add_copies(atoms, &|block| self.blocks[block].0.outputs.columns()[index], column);
        }
        sorted.change.add_scaled(1.0, &self.blocks.iter().map(|(results, _)| results.outputs.change).sum());
    }

    pub fn states(&self) -> impl Iterator<Item = &S> + Clone {
        self.blocks.iter().map(|(_, state)| state)
    }
}
