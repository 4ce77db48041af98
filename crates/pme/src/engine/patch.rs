//! One patch of a nested engine: its atoms, as a system of their own, and the engine that computes them.

use pme_core::communicator::SingleRank;
use pme_core::{
    AtomStore, Atoms, Cell, Error, Geometry, Kernel, NearestImage, Outputs, PairTable, Result, Sums, Wanted,
};
use pme_math::linalg::{self, Vec3};

use super::interface::{Engine, Evaluation};
use super::sources::Sources;
use crate::ranks::Ranks;
use crate::scheme::{Patch, PatchContents};

pub(super) struct PatchEngine {
    pub engine: Box<dyn Engine>,
    patch: Patch,
    planned: PatchContents,
    /// The index of each member in the whole system, in ascending order.
    pub members: Vec<usize>,
    pairs: PairTable,
    cell: Cell,
    /// With positions relative to the centre of the patch.
    atoms: AtomStore,
    pub outputs: Outputs,
    /// The sums and the rms charge of the last call, unless there was nothing to compute.
    pub outcome: Result<Option<(Evaluation, f64)>>,
}

impl PatchEngine {
    pub fn new(engine: Box<dyn Engine>, patch: Patch, planned: PatchContents) -> Self {
        let (members, pairs, atoms, outputs) = Default::default();
        Self { engine, patch, planned, members, pairs, cell: Cell::open(), atoms, outputs, outcome: Ok(None) }
    }

    /// Follows the `cell` of the whole system.
    pub fn set_cell(&mut self, cell: &Cell) {
        self.cell = self.patch.cell_in(cell);
    }

    /// Whether its mesh is sure to hold an atom, wherever the others are.
    pub fn has_room_for(&self, cell: &Cell, position: Vec3) -> bool {
        self.patch.local(cell, position, [0.0; 3]).is_some_and(|local| {
            let heights = self.cell.fractional(local);
            (0..3).all(|axis| {
                self.cell.periodic()[axis]
                    || (self.planned.bounds[axis][0]..=self.planned.bounds[axis][1]).contains(&heights[axis])
            })
        })
    }

    /// Takes the scaled pairs of its new members. `number` gives the place of an atom among them.
    pub fn set_members(&mut self, pairs: &PairTable, number: impl Fn(usize) -> Option<u32>) {
        self.pairs = pairs.among_numbered(&self.members, number);
        self.engine.discard_neighbours();
    }

    /// Fails if a member is farther outside the box than `room`, in fractions of the `cell`.
    pub fn set_geometry(&mut self, positions: &[Vec3], cell: &Cell, room: Vec3) -> Result<()> {
        self.atoms.positions.clear();
        self.atoms.positions.reserve_exact(self.members.len());
        self.atoms
            .positions
            .extend(self.members.iter().map_while(|&atom| self.patch.local(cell, positions[atom], room)));
        if self.atoms.positions.len() < self.members.len() {
            return Err(Error::invalid("plan", "an atom has left the part of space that its mesh was made for"));
        } else if self.members.is_empty() {
            return Ok(());
        }
        self.engine.set_geometry(&Geometry::new(&self.atoms.positions, self.cell), Ranks::One(&self.pairs))
    }

    /// Computes its members, with their sources in the `whole` system.
    pub fn apply(&mut self, whole: &Atoms, wanted: Wanted) -> Result<Option<(Evaluation, f64)>> {
        self.atoms.select_sources(whole, &self.members);
        let sources =
            Sources::new(&self.atoms.in_cell(self.cell), &SingleRank)?.weighing_dipoles(|| self.planned.spacing);
        if sources.rms == 0.0 {
            return Ok(None);
        }
        Ok(Some((self.engine.apply(&sources, Ranks::One(&self.pairs), wanted, &mut self.outputs)?, sources.rms)))
    }

    /// Moves the scale of each pair to its nearest image in the whole system, if that is not the one in the patch.
    pub fn correct_far_pairs(&self, kernel: Kernel, atoms: &Atoms, outputs: &mut Outputs) -> Sums {
        let mut sums = Sums::default();
        if self.cell.dimensions() == atoms.cell.dimensions() || self.pairs.is_empty() {
            return sums;
        }
        let (own_images, images) = (NearestImage::new(&self.cell), NearestImage::new(&atoms.cell));
        let surely_nearest = (0.5 * atoms.cell.least_height()).powi(2);
        for pair in self.pairs.iter() {
            let ([i, j], indices) = (pair.atoms, pair.atoms.map(|member| self.members[member]));
            let own = own_images.of(linalg::sub(self.atoms.positions[i], self.atoms.positions[j]));
            if linalg::dot(own, own) >= surely_nearest {
                let nearest = images.of(linalg::sub(atoms.positions[indices[0]], atoms.positions[indices[1]]));
                for (separation, factor) in [(own, 1.0 - pair.scale), (nearest, pair.scale - 1.0)] {
                    let law = kernel.derivatives_for(atoms, indices, linalg::norm(separation)).times(factor);
                    outputs.add_pair(atoms, &mut sums, indices, separation, law);
                }
            }
        }
        sums
    }

    pub fn commit(&mut self) {
        self.engine.commit(&Geometry::new(&self.atoms.positions, self.cell));
    }

    pub fn roll_back(&mut self) {
        self.engine.roll_back(Ranks::One(&self.pairs));
    }
}
