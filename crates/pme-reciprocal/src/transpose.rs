//! Moves an array that is divided among ranks in one way into another decomposition, and back.

use std::ops::Range;

use pme_core::Real;
use pme_core::communicator::Communicator;

/// By rank, the runs of this rank's array that go to it or come from it, in an order that both know.
pub(crate) type Runs = Vec<Vec<Range<usize>>>;

#[derive(Default)]
pub(crate) struct Transpose {
    pub before: Runs,
    pub after: Runs,
}

/// The messages to and from each rank.
#[derive(Default)]
pub(crate) struct Mail<T> {
    sends: Vec<Vec<T>>,
    receives: Vec<Vec<T>>,
}

impl<T: Real> Mail<T> {
    /// Without a `source`, the two arrays are one, in which this rank's own part is already in its place.
    pub fn forward(&mut self, ranks: &dyn Communicator, transpose: &Transpose, source: Option<&[T]>, target: &mut [T]) {
        self.carry(ranks, [&transpose.before, &transpose.after], source, target, <[T]>::copy_from_slice);
    }

    /// For sources that overlap.
    pub fn add_forward(
        &mut self,
        ranks: &dyn Communicator,
        transpose: &Transpose,
        source: Option<&[T]>,
        target: &mut [T],
    ) {
        let add = |sums: &mut [T], terms: &[T]| sums.iter_mut().zip(terms).for_each(|(sum, &term)| *sum += term);
        if source.is_some() {
            target.fill(T::zero());
        }
        self.carry(ranks, [&transpose.before, &transpose.after], source, target, add);
    }

    pub fn backward(
        &mut self,
        ranks: &dyn Communicator,
        transpose: &Transpose,
        source: Option<&[T]>,
        target: &mut [T],
    ) {
        self.carry(ranks, [&transpose.after, &transpose.before], source, target, <[T]>::copy_from_slice);
    }

    fn carry(
        &mut self,
        ranks: &dyn Communicator,
        [from, to]: [&Runs; 2],
        source: Option<&[T]>,
        target: &mut [T],
        put: impl Fn(&mut [T], &[T]),
    ) {
        self.sends.resize_with(ranks.size(), Vec::new);
        self.receives.resize_with(ranks.size(), Vec::new);
        let (own, len) = (ranks.rank(), |runs: &[Range<usize>]| runs.iter().map(Range::len).sum::<usize>());
        let others = || (0..ranks.size()).filter(|&rank| rank != own);
        for rank in others() {
            self.sends[rank].clear();
            self.sends[rank].reserve_exact(len(&from[rank]));
            from[rank]
                .iter()
                .for_each(|run| self.sends[rank].extend_from_slice(&source.unwrap_or(target)[run.clone()]));
            // Growing only, so that alternating lengths cost no clearing.
            let longest = self.receives[rank].len().max(len(&to[rank]));
            self.receives[rank].resize(longest, T::zero());
        }
        let receives = self
            .receives
            .iter_mut()
            .zip(to)
            .enumerate()
            .map(|(rank, (buffer, runs))| &mut buffer[..if rank == own { 0 } else { len(runs) }]);
        ranks.trade(self.sends.iter().map(Vec::as_slice), receives);
        if let Some(source) = source {
            from[own].iter().zip(&to[own]).for_each(|(from, to)| put(&mut target[to.clone()], &source[from.clone()]));
        }
        for rank in others() {
            let mut rest = &self.receives[rank][..];
            for run in &to[rank] {
                put(&mut target[run.clone()], rest.split_off(..run.len()).unwrap_or_default());
            }
        }
    }
}
