//! An added term that is a lattice sum with another kernel, as the attraction of LJ-PME is.
#![allow(missing_docs, reason = "plumbing")]

use pme_core::{AtomStore, Geometry, Kernel, PairTable, Result, Sums, Wanted};
use pme_math::linalg::{self, Mat3, Vec3};

use super::state::{LazyState, State};
use crate::origin::Origin;
use crate::ranks::Ranks;
use crate::term::Term;
use crate::{Options, Request};

const LEAST_TOLERANCE: f64 = 1e-12;
/// Nanoseconds for each atom in a liquid, roughly.
const COST_PER_ATOM: f64 = 100.0;

/// A lattice sum that is planned at its first step, and runs on one machine.
pub struct LatticeTerm {
    options: Options,
    /// The host's atoms that take part, with their scaled pairs.
    members: Vec<usize>,
    pairs: PairTable,
    atoms: AtomStore,
    state: LazyState,
    is_frozen: bool,
    keeps_tolerance: bool,
    forces: Vec<Vec3>,
    virials: Vec<Mat3>,
}

impl LatticeTerm {
    /// Each of the `members` has one of the `charges`. The sum keeps this `part` of the tolerance of the `host`'s options.
    pub fn new(
        kernel: Kernel,
        (members, charges): (Vec<usize>, Vec<f64>),
        pairs: &PairTable,
        host: &Options,
        part: f64,
    ) -> Self {
        let options = Options {
            precision: host.precision,
            smooth: host.smooth,
            conserve_momentum: host.conserve_momentum,
            instructions: host.instructions,
            memory_limit: host.memory_limit,
            skin: host.skin,
            measure: host.measure,
            keeps_origin: host.keeps_origin,
            ..Options::new().kernel(kernel).tolerance((part * host.tolerance).max(LEAST_TOLERANCE))
        };
        let (mut atoms, (state, forces, virials)) = (AtomStore::default(), Default::default());
        atoms.charges = charges;
        Self {
            options,
            pairs: pairs.among(&members),
            members,
            atoms,
            state,
            is_frozen: false,
            keeps_tolerance: true,
            forces,
            virials,
        }
    }
}

impl Term for LatticeTerm {
    fn compute(&mut self, geometry: &Geometry, _: Ranks, wanted: Wanted) -> Result<Sums> {
        self.atoms.positions.clear();
        self.atoms.positions.extend(self.members.iter().map(|&atom| geometry.positions[atom]));
        let (atoms, ranks) = (self.atoms.in_cell(geometry.cell), Ranks::One(&self.pairs));
        let state = self.state.get_or_make(|| State::new(&atoms, ranks, self.options.clone()))?;
        state.freeze(self.is_frozen);
        state.evaluate(&atoms, ranks, wanted)?;
        self.keeps_tolerance = state.plan().keeps_tolerance();
        self.forces.resize(if wanted.forces { atoms.len() } else { 0 }, [0.0; 3]);
        self.virials.resize(if wanted.atom_virials { atoms.len() } else { 0 }, linalg::ZERO);
        let summary = state.deliver(
            &atoms,
            &mut Request::new().forces(&mut self.forces).atom_virials(&mut self.virials).energy().virial(),
        );
        Ok(Sums::new(summary.energy.unwrap_or_default(), summary.virial.unwrap_or_default()))
    }

    fn add_results(&self, forces: &mut [Vec3], virials: &mut [Mat3]) {
        self.members
            .iter()
            .zip(&self.forces)
            .for_each(|(&atom, &force)| forces[atom] = linalg::add(forces[atom], force));
        self.members
            .iter()
            .zip(&self.virials)
            .for_each(|(&atom, virial)| linalg::add_scaled(&mut virials[atom], 1.0, virial));
    }

    fn cost(&self) -> f64 {
        COST_PER_ATOM * self.members.len() as f64
    }

    fn keeps_tolerance(&self) -> bool {
        self.keeps_tolerance
    }

    fn commit(&mut self, geometry: &Geometry) {
        self.state.commit(&Geometry::new(&self.atoms.positions, geometry.cell));
    }

    fn roll_back(&mut self, _: Ranks) {
        self.state.roll_back(Ranks::One(&self.pairs));
    }

    fn freeze(&mut self, frozen: bool) {
        self.is_frozen = frozen;
    }

    fn discard_neighbours(&mut self) {
        self.state.get().into_iter().for_each(State::discard_neighbours);
    }

    fn origin(&mut self) -> Option<Origin> {
        self.state.get()?.origin()
    }

    fn restore(&mut self, origin: &Origin) -> Result<()> {
        State::restored(origin, self.options.clone()).map(|state| self.state = state.into())
    }
}
