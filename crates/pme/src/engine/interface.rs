//! What every engine offers.

use std::time::{Duration, Instant};

use pme_core::communicator::Decomposition;
use pme_core::{Atoms, Geometry, Occupancy, Outputs, PairTable, Result, SortedAtoms, Split, Totals, Wanted};
use pme_math::linalg::Vec3;
use pme_reciprocal::PowerSums;

use super::frame::MeshFrame;
use super::sources::Sources;
use crate::ranks::Ranks;
use crate::{ShortRangeFunction, Stage};

/// With its geometry set, an engine is a linear operator from sources to outputs. Everything is in reduced units.
///
/// On many ranks, `set_geometry` and `apply` are collective. They fail on all ranks or on none, provided that the
/// positions and charges have been checked. The methods with defaults concern the mesh and the neighbour list.
pub(crate) trait Engine: Send + Sync {
    /// Reads the positions and the cell, and sorts the atoms if their old order no longer serves.
    fn set_geometry(&mut self, _geometry: &Geometry, _ranks: Ranks) -> Result<()> {
        Ok(())
    }

    /// Overwrites `outputs` with the lattice sum of `sources`, which must lie at the geometry that was last set. Once
    /// other charges have come for the same geometry, it keeps the pair values and the window's weights for the next ones.
    fn apply(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted, outputs: &mut Outputs) -> Result<Evaluation>;

    /// Visits what each finest mesh showed of the order among the last charges, scaled to a mean squared charge of one.
    fn visit_spectra(&self, _visit: &mut dyn FnMut(&PowerSums)) {}

    /// Visits the frame of every mesh. After a change to one, the neighbours have to be discarded.
    fn visit_frames(&mut self, _visit: &mut dyn FnMut(&mut MeshFrame)) {}

    /// Marks the state after a successful call at `geometry` as the one to return to.
    fn commit(&mut self, _geometry: &Geometry) {}

    /// Undoes everything since the last commit. It does not communicate.
    fn roll_back(&mut self, _ranks: Ranks) {}

    /// Makes the next geometry sort the atoms anew.
    fn discard_neighbours(&mut self) {}

    /// A frozen engine computes one fixed function, and refuses only what it cannot compute at all.
    fn freeze(&mut self, _frozen: bool) {}

    /// From now on, leaves the pairs within the cutoff to the host, and all of the scaled pairs if it `scales_pairs`.
    fn leave_pairs_to_host(&mut self, _function: &ShortRangeFunction, _scales_pairs: bool) {}

    fn stage_times(&self) -> Option<StageTimes> {
        None
    }

    fn decomposition(&self) -> Decomposition {
        Decomposition::WHOLE
    }
}

/// What the stages of a mesh engine read: the atoms of one rank with their ghosts, in both orders.
pub(super) struct Step<'a, T> {
    pub atoms: Atoms<'a>,
    pub pairs: &'a PairTable,
    pub sorted: &'a SortedAtoms<T>,
    pub wanted: Wanted,
    /// Whether other charges are likely to follow at these positions.
    pub keeps_values: bool,
    /// An error if the atoms are too crowded for a list.
    pub crowding: Result<()>,
}

/// The sums of one evaluation, over all ranks.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Evaluation {
    pub totals: Totals,
    /// What the sort shows of the crowding of the charges, scaled to a mean squared charge of one.
    pub occupancy: Option<Occupancy>,
    /// Whether atoms have moved through empty space, which the occupancy does not show.
    pub has_rearranged: bool,
    /// The sum of the exact forces. Only a surface term gives one, on a net charge.
    pub net_force: Vec3,
}

/// The place of a mesh among nested ones.
#[derive(Clone, Copy)]
pub(super) struct Level<'a> {
    /// The split of the next coarser level, whose long-range part this one leaves out.
    pub outer: Option<&'a Split>,
    /// Whether it sums its pairs, and is not split again.
    pub has_pairs: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct StageTimes {
    pub sort: Duration,
    pub list: Duration,
    pub pairs: Duration,
    pub spread: Duration,
    pub convolve: Duration,
    pub gather: Duration,
    pub collect: Duration,
}

impl StageTimes {
    pub fn add(&mut self, other: Self) {
        let sums = [
            &mut self.sort,
            &mut self.list,
            &mut self.pairs,
            &mut self.spread,
            &mut self.convolve,
            &mut self.gather,
            &mut self.collect,
        ];
        sums.into_iter().zip(other.by_stage()).for_each(|(sum, (_, time))| *sum += time);
    }

    pub fn by_stage(self) -> [(Stage, Duration); 7] {
        [
            (Stage::Sort, self.sort),
            (Stage::List, self.list),
            (Stage::Pairs, self.pairs),
            (Stage::Spread, self.spread),
            (Stage::Convolve, self.convolve),
            (Stage::Gather, self.gather),
            (Stage::Collect, self.collect),
        ]
    }
}

/// Adds the time that `work` takes.
pub(super) fn timed<R>(time: &mut Duration, work: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = work();
    *time += start.elapsed();
    result
}
