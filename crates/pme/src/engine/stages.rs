//! The method: pairs, spread, convolve, gather, corrections.

use pme_core::communicator::{Communicator, SingleRank};
use pme_core::{Outputs, Real, Result, SortedOutputs, Totals};
use pme_threads::parallel;

use super::far::Far;
use super::interface::{StageTimes, Step, timed};
use super::near::Near;
use crate::domain::Neighbours;

pub(super) struct Stages<T> {
    pub near: Near<T>,
    pub far: Far<T>,
    /// The power of the kernel, which sets the units of the sorted outputs.
    pub power: i32,
    pub sorted: SortedOutputs<T>,
}

impl<T: Real> Stages<T> {
    /// Overwrites the `outputs` of the local atoms, and returns this rank's share of the sums over pairs and waves.
    pub fn run(
        &mut self,
        step: &Step<T>,
        neighbours: &mut Neighbours<T>,
        ranks: &dyn Communicator,
        outputs: &mut Outputs,
        times: &mut StageTimes,
    ) -> Result<Totals> {
        let Self { near, far, sorted, .. } = self;
        let (is_shared, prepared) = (far.is_shared(), far.prepare(step));
        let mut pairs = || {
            step.crowding.clone()?;
            if neighbours.is_stale(step.sorted) {
                timed(&mut times.list, || neighbours.update(step.sorted, step.pairs, &[]))?;
            }
            timed(&mut times.pairs, || near.sum(step, &neighbours.list))
        };
        let mut mesh = |ranks: &dyn Communicator| {
            far.spread(step);
            let sums = far.convolve(step, ranks)?;
            far.gather(step, sorted);
            far.add_changes(step, &sums, ranks, sorted)?;
            far.add_atom_virials(step, ranks, sorted).map(|()| sums)
        };
        let (long, short) = if is_shared {
            // All that can fail comes before the ranks exchange the mesh.
            let short = ranks.agree(prepared.and_then(|()| pairs()))?;
            (mesh(ranks), Ok(short))
        } else {
            // The pairs fill the waits at the barriers of the mesh.
            parallel::join(|| mesh(&SingleRank), pairs)
        };
        let (short, long) = (short?, long?);
        times.add(std::mem::take(&mut far.times));

        timed(&mut times.collect, || {
            let (unit, mut totals) = (step.sorted.potential_unit(self.power), Totals::default());
            near.add_to(step, &neighbours.list, sorted);
            step.sorted.unsort_outputs(sorted, step.wanted, unit, outputs);
            totals.add_to(|terms| &mut terms.real, short.times(step.sorted.charge_unit() * unit));
            totals.add_to(|terms| &mut terms.reciprocal, long.times(step.sorted.charge_unit() * unit));
            near.correct_scaled_pairs(step, &neighbours.list, outputs, &mut totals);
            Ok(totals)
        })
    }
}
