//! The sum over the pairs within the cutoff, in one precision.

use std::sync::Arc;

use pme::domain::{Domain, LocalAtoms};
use pme::ranks::Ranks;
use pme::{Options, Precision};
use pme_core::{Atoms, Error, Geometry, Outputs, Real, Result, SortedOutputs, Sums, Wanted};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, norm};
use pme_realspace::{CLUSTER, PairSums};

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
    let frame = FreeFrame::new(model.count, model.cutoff, precision == Precision::Single, options.for_pairs().3);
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
}

impl<T: Real> Listed<T> {
    fn new(kernel: Arc<dyn Kernel<T>>, domain: Domain<T, FreeFrame>) -> Self {
        let (sums, sorted) = Default::default();
        Self { domain, kernel, generation: 0, sums, sorted }
    }

    /// Scales the pairs that had no lane, and adds those that the kernel has left out.
    fn complete(&self, model: &Model, atoms: &Atoms, outputs: &mut Outputs, outcome: &mut Outcome) {
        let Outcome { sums, tally, failure, .. } = outcome;
        let mut law = |pair: [usize; 2], r: f64, factor: f64| -> RadialDerivatives {
            let law = model.physics.between(pair.map(|atom| &atoms.parameters[atom]), r).times(factor);
            if !(law.potential + law.field_over_r).is_finite() {
                failure.get_or_insert_with(|| not_finite(pair.map(|atom| self.domain.local.id(atom)), r));
            }
            tally.energy_size += law.potential.abs() / model.energy_unit;
            tally.virial_size += r * r * law.field_over_r.abs() / model.energy_unit;
            law.into()
        };
        let distant = self.domain.neighbours.list.distant_pairs();
        *sums = outputs.add_nearest_images(atoms, distant, |pair, r| law(pair.atoms, r, pair.scale - 1.0));
        for pair in self.sums.states().flat_map(|findings| &findings.left_out) {
            let (cell, difference) =
                (&atoms.cell, linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
            let shift = cell.fractional(linalg::sub(linalg::scale(pair.separation, model.cutoff), difference));
            let lattice_point = [0, 1, 2].map(|axis| if cell.periodic()[axis] { shift[axis].round() } else { 0.0 });
            let separation = linalg::add(difference, cell.cartesian(lattice_point));
            outputs.add_pair(atoms, sums, pair.atoms, separation, law(pair.atoms, norm(separation), pair.scale));
        }
        if failure.is_some() {
            sums.energy = f64::NAN;
        }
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
        self.complete(model, &atoms, outputs, &mut outcome);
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
