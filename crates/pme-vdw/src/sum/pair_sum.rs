//! The sum over the pairs within the cutoff, in one precision.

use std::sync::Arc;

use pme::domain::{Domain, LocalAtoms};
use pme::ranks::Ranks;
use pme::{Options, Precision};
use pme_core::{Error, Geometry, Outputs, Real, Result, SortedOutputs, Sums, Wanted};
use pme_math::linalg::norm;
use pme_realspace::{CLUSTER, PairSums};

use super::exact::ExactPairs;
use super::findings::{Findings, Tally};
use super::frame::FreeFrame;
use super::model::{AnyKernel, Kernel, Limits, Model, WIDEST_BAND};

/// This rank's share of a step, until the term adds those of the others.
#[derive(Default)]
pub(super) struct Outcome {
    pub sums: Sums,
    pub tally: Tally,
    /// Σ F² over the atoms, in the units of the kernel.
    pub squared_forces: f64,
    /// A bound on the number of pairs.
    pub listed: f64,
    /// The size of the coordinates in a block, in cutoffs.
    pub extent: f64,
    /// Names a pair outside the kernel for which the law is not finite. The energy is then NaN.
    pub failure: Option<Error>,
}

pub(super) trait PairSum: Send + Sync {
    /// Overwrites the `outputs` of the local atoms, whose fields are forces. `fit_error` is that of [`Limits`].
    /// Many ranks call it together.
    fn compute(
        &mut self,
        model: &Model,
        geometry: &Geometry,
        ranks: Ranks,
        wanted: Wanted,
        fit_error: f64,
        outputs: &mut Outputs,
    ) -> Result<Outcome>;
    fn precision(&self) -> Precision;
    fn local(&self) -> &LocalAtoms;
    fn local_mut(&mut self) -> &mut LocalAtoms;
    /// The host's indices or ids of the two atoms that were closest in the last step without being excluded, after their distance.
    fn closest_pair(&self, ranks: Ranks) -> (f64, [usize; 2]);
    fn commit(&mut self, geometry: &Geometry);
    fn roll_back(&mut self, ranks: Ranks);
    fn discard_neighbours(&mut self);
}

pub(super) fn build(
    model: &Model,
    local: LocalAtoms,
    options: &Options,
    precision: Precision,
) -> Result<Box<dyn PairSum>> {
    let frame = FreeFrame::new(model, precision == Precision::Single, options.for_pairs().3);
    Ok(match model.physics.kernel(precision)? {
        AnyKernel::Single(kernel) => Box::new(Listed::new(kernel, Domain::new(local, frame, model.cutoff, options))),
        AnyKernel::Double(kernel) => Box::new(Listed::new(kernel, Domain::new(local, frame, model.cutoff, options))),
    })
}

struct Listed<T> {
    domain: Domain<T, FreeFrame>,
    kernel: Arc<dyn Kernel<T>>,
    /// The sort whose parameters and list are loaded.
    generation: u64,
    sums: PairSums<T, Findings>,
    sorted: SortedOutputs<T>,
    exact: ExactPairs,
}

impl<T: Real> Listed<T> {
    fn new(kernel: Arc<dyn Kernel<T>>, domain: Domain<T, FreeFrame>) -> Self {
        let (sums, sorted, exact) = Default::default();
        Self { domain, kernel, generation: 0, sums, sorted, exact }
    }
}

fn not_finite([i, j]: [usize; 2], r: f64) -> Error {
    let reason = || format!("it is not finite for atoms {} and {}, at their distance of {r:e}", i.min(j), i.max(j));
    if r == 0.0 { Error::coincident(i, j) } else { Error::invalid("pair law", reason()) }
}

impl<T: Real> PairSum for Listed<T> {
    fn compute(
        &mut self,
        model: &Model,
        geometry: &Geometry,
        ranks: Ranks,
        wanted: Wanted,
        fit_error: f64,
        outputs: &mut Outputs,
    ) -> Result<Outcome> {
        self.domain.set_geometry(geometry, ranks)?;
        let Domain { local, sorted, neighbours, .. } = &mut self.domain;
        if std::mem::replace(&mut self.generation, sorted.generation()) != sorted.generation() {
            sorted.update_columns(&local.in_cell(geometry.cell));
            ranks.communicator().agree(neighbours.update(sorted, local.pairs(ranks), local.passive()))?;
        }
        let Domain { local, sorted, neighbours, .. } = &self.domain;
        let (atoms, list, kernel) = (local.in_cell(geometry.cell), &neighbours.list, &self.kernel);
        let edge = |axis: usize| norm(sorted.cell().vectors()[axis]) / sorted.grid().blocks[axis] as f64;
        // Each of the six coordinates of a pair is rounded twice, and is less than twice the extent.
        let extent = (0..3).map(edge).fold(0.0, f64::max) + 1.0;
        let limits = Limits { band: (8.0 * T::epsilon().wide() * extent).min(WIDEST_BAND), fit_error };
        let mut listed = self.sums.run(list, sorted, wanted, false, |pairs, found| kernel.run(pairs, limits, found))?;
        let tally = self.sums.states().fold(Tally::default(), |sum, findings| sum.plus(findings.tally));
        listed.energy = tally.energy;
        sorted.clear_outputs(&mut self.sorted, wanted);
        self.sums.add_to(list, sorted, wanted, &mut self.sorted);
        sorted.unsort_outputs(&self.sorted, wanted, model.energy_unit, outputs);

        let mut outcome = Outcome { tally, listed: (CLUSTER * list.entries()) as f64, extent, ..Outcome::default() };
        self.exact.collect(&atoms, model.cutoff, list.distant_pairs(), self.sums.states());
        outcome.sums = self.exact.add(model, &atoms, outputs, &mut outcome.tally).unwrap_or_else(|pair| {
            outcome.failure = Some(not_finite(pair.atoms.map(|atom| local.id(atom)), pair.distance));
            Sums::new(f64::NAN, Default::default())
        });
        outcome.sums.add_scaled(model.energy_unit, &listed);
        model.tail.iter().for_each(|tail| tail.add_atom_virials(&atoms, |atom| sorted.is_own(atom), outputs));
        Ok(outcome)
    }

    fn precision(&self) -> Precision {
        if size_of::<T>() == size_of::<f32>() { Precision::Single } else { Precision::Double }
    }

    fn local(&self) -> &LocalAtoms {
        &self.domain.local
    }

    fn local_mut(&mut self) -> &mut LocalAtoms {
        &mut self.domain.local
    }

    fn closest_pair(&self, ranks: Ranks) -> (f64, [usize; 2]) {
        let (Domain { local, sorted, neighbours, .. }, mut closest) = (&self.domain, (f64::INFINITY, [0; 2]));
        // The list has just served a step, so it is not stale.
        let _ = neighbours.list.for_each_pair(sorted, |pair| {
            if norm(pair.separation) < closest.0 && local.pairs(ranks).scale(pair.atoms[0], pair.atoms[1]) != Some(0.0)
            {
                closest = (norm(pair.separation), pair.atoms.map(|atom| local.id(atom)));
            }
        });
        closest
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.domain.commit(geometry);
    }

    fn roll_back(&mut self, ranks: Ranks) {
        self.domain.roll_back(ranks);
    }

    fn discard_neighbours(&mut self) {
        self.domain.discard_neighbours();
    }
}
