//! The sum over the pairs within the cutoff, in one precision.

use pme::domain::{Domain, LocalAtoms};
use pme::ranks::Ranks;
use pme::{Options, Precision};
use pme_core::{Atoms, Geometry, Outputs, Real, Result, SortedOutputs, Sums, Wanted};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, norm};
use pme_realspace::PairSums;

use crate::frame::FreeFrame;
use crate::kernel::{Findings, LennardJonesKernel};
use crate::law::{FastRule, Law};
use crate::model::Model;

/// This rank's share of a step.
pub(crate) struct Outcome {
    pub sums: Sums,
    /// Σ(6c₁₂/r¹⁴)² over all pairs, in the units of the parameters.
    pub stiffness: f64,
    /// The size of the coordinates in a block, in cutoffs.
    pub extent: f64,
}

pub(crate) trait PairSum: Send + Sync {
    /// Overwrites the `outputs` of the local atoms, whose fields are forces. Many ranks call it together.
    fn compute(
        &mut self,
        model: &Model,
        geometry: &Geometry,
        ranks: Ranks,
        wanted: Wanted,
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

pub(crate) fn build(model: &Model, local: LocalAtoms, options: &Options, precision: Precision) -> Box<dyn PairSum> {
    let frame =
        FreeFrame::new(model.parameters.count, model.cutoff, precision == Precision::Single, options.for_pairs().3);
    match precision {
        Precision::Single => Box::new(Listed::<f32>::new(model, Domain::new(local, frame, model.cutoff, options))),
        _ => Box::new(Listed::<f64>::new(model, Domain::new(local, frame, model.cutoff, options))),
    }
}

struct Listed<T> {
    domain: Domain<T, FreeFrame>,
    rule: FastRule<T>,
    /// The sort whose parameters and list are loaded.
    generation: u64,
    sums: PairSums<T, Findings>,
    sorted: SortedOutputs<T>,
}

impl<T: Real> Listed<T> {
    fn new(model: &Model, domain: Domain<T, FreeFrame>) -> Self {
        let (sums, sorted) = Default::default();
        Self { domain, rule: FastRule::new(&model.parameters.rule), generation: 0, sums, sorted }
    }

    /// Takes out the pairs that are beyond the cutoff in double precision, and scales those that had no lane.
    fn correct(&self, model: &Model, atoms: &Atoms, outputs: &mut Outputs) -> Sums {
        let law = |pair: [usize; 2], r: f64, factor: f64| {
            model.law(pair.map(|atom| &atoms.parameters[atom]), r).times(factor).into()
        };
        let mut sums = outputs.add_nearest_images(atoms, self.domain.neighbours.list.distant_pairs(), |pair, r| {
            if r < model.cutoff { law(pair.atoms, r, pair.scale - 1.0) } else { RadialDerivatives::default() }
        });
        for pair in self.sums.states().flat_map(|findings| &findings.borderline) {
            let (cell, difference) =
                (&atoms.cell, linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
            let shift = cell.fractional(linalg::sub(linalg::scale(pair.separation, model.cutoff), difference));
            let lattice_point = [0, 1, 2].map(|axis| if cell.periodic()[axis] { shift[axis].round() } else { 0.0 });
            let separation = linalg::add(difference, cell.cartesian(lattice_point));
            if norm(separation) >= model.cutoff {
                outputs.add_pair(
                    atoms,
                    &mut sums,
                    pair.atoms,
                    separation,
                    law(pair.atoms, norm(separation), -pair.scale),
                );
            }
        }
        sums
    }
}

impl<T: Real> PairSum for Listed<T> {
    fn compute(
        &mut self,
        model: &Model,
        geometry: &Geometry,
        ranks: Ranks,
        wanted: Wanted,
        outputs: &mut Outputs,
    ) -> Result<Outcome> {
        self.domain.set_geometry(geometry, ranks)?;
        let Domain { local, sorted, neighbours, .. } = &mut self.domain;
        if std::mem::replace(&mut self.generation, sorted.generation()) != sorted.generation() {
            sorted.update_columns(&local.in_cell(geometry.cell));
            ranks.communicator().agree(neighbours.update(sorted, local.pairs(ranks)))?;
        }
        let Domain { local, sorted, neighbours, .. } = &self.domain;
        let (atoms, list, rule, depth) =
            (local.in_cell(geometry.cell), &neighbours.list, &self.rule, model.parameters.depth);
        let edge = |axis: usize| norm(sorted.cell().vectors()[axis]) / sorted.grid().blocks[axis] as f64;
        // Each of the six coordinates of a pair is rounded twice, and is less than twice the extent.
        let extent = (0..3).map(edge).fold(0.0, f64::max) + 1.0;
        let (law, band) = (Law::new(model.modifier), 8.0 * T::epsilon().wide() * extent);
        let mut listed = self.sums.run(list, sorted, wanted, false, |pairs, findings| {
            LennardJonesKernel { pairs, rule, law, band, findings }.run_on(sorted.instructions());
        })?;
        listed.energy = self.sums.states().map(|findings| findings.energy).sum();
        sorted.clear_outputs(&mut self.sorted, wanted);
        self.sums.add_to(list, sorted, wanted, &mut self.sorted);
        sorted.unsort_outputs(&self.sorted, wanted, depth, outputs);

        let mut sums = self.correct(model, &atoms, outputs);
        sums.add_scaled(depth, &listed);
        model.tail.iter().for_each(|tail| tail.add_atom_virials(&atoms, |atom| sorted.is_own(atom), outputs));
        Ok(Outcome { sums, stiffness: self.sums.states().map(|findings| findings.stiffness).sum(), extent })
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
