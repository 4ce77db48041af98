//! One patch of a nested engine: its atoms, as a system of their own, and the engine that computes them.

use std::array::from_fn;

use pme_core::communicator::SingleRank;
use pme_core::{
    AtomTensors, Atoms, Cell, Error, Field, Geometry, Kernel, NearestImage, PairTable, Result, Sums, Wanted,
};
use pme_math::linalg::{self, Vec3};

use super::interface::{Engine, Evaluation};
use super::sources::Sources;
use crate::ranks::Ranks;
use crate::scheme::Patch;

pub(super) struct PatchEngine {
    pub engine: Box<dyn Engine>,
    patch: Patch,
    /// Along its own open axes. Its mesh is sure to hold the atoms within them.
    bounds: [[f64; 2]; 3],
    /// The index of each member in the whole system, in ascending order.
    pub members: Vec<usize>,
    pairs: PairTable,
    cell: Cell,
    /// Relative to the centre of the patch.
    positions: Vec<Vec3>,
    widths: Vec<f64>,
    charges: Vec<f64>,
    fields: Vec<Field>,
    /// Of the last call: the sums and the rms charge, unless there was nothing to compute.
    pub outcome: Result<Option<(Evaluation, f64)>>,
}

impl PatchEngine {
    pub fn new(engine: Box<dyn Engine>, patch: Patch, bounds: [[f64; 2]; 3]) -> Self {
        let (members, pairs, positions, widths, charges, fields) = Default::default();
        Self {
            engine,
            patch,
            bounds,
            members,
            pairs,
            cell: Cell::open(),
            positions,
            widths,
            charges,
            fields,
            outcome: Ok(None),
        }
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
                self.cell.periodic()[axis] || (self.bounds[axis][0]..=self.bounds[axis][1]).contains(&heights[axis])
            })
        })
    }

    /// Takes the scaled pairs of its new members. `number` gives the place of an atom among them.
    pub fn set_members(&mut self, pairs: &PairTable, widths: &[f64], number: impl Fn(usize) -> Option<u32>) {
        self.pairs = pairs.among_numbered(&self.members, number);
        self.widths.clear();
        self.widths.extend(self.members.iter().map_while(|&atom| widths.get(atom)));
        self.engine.discard_neighbours();
    }

    /// Fails if a member is farther outside the box than `room`, in fractions of the `cell`.
    pub fn set_geometry(&mut self, positions: &[Vec3], cell: &Cell, room: Vec3) -> Result<()> {
        self.positions.clear();
        self.positions.reserve_exact(self.members.len());
        self.positions.extend(self.members.iter().map_while(|&atom| self.patch.local(cell, positions[atom], room)));
        if self.positions.len() < self.members.len() {
            return Err(Error::invalid("plan", "an atom has left the part of space that its mesh was made for"));
        } else if self.members.is_empty() {
            return Ok(());
        }
        let geometry = Geometry { positions: &self.positions, cell: self.cell, widths: &self.widths, origin: [0.0; 3] };
        self.engine.set_geometry(&geometry, Ranks::One(&self.pairs))
    }

    /// Computes its members, with the `charges` of the whole system.
    pub fn apply(&mut self, charges: &[f64], wanted: Wanted) -> Result<Option<(Evaluation, f64)>> {
        self.charges.clear();
        self.charges.extend(self.members.iter().map(|&atom| charges[atom]));
        let geometry = Geometry { positions: &self.positions, cell: self.cell, widths: &self.widths, origin: [0.0; 3] };
        let sources = Sources::new(&geometry.with_charges(&self.charges), &SingleRank)?;
        if sources.rms == 0.0 {
            return Ok(None);
        }
        self.fields.resize(self.members.len(), [0.0; 4]);
        Ok(Some((self.engine.apply(&sources, Ranks::One(&self.pairs), wanted, &mut self.fields)?, sources.rms)))
    }

    /// Adds the last results to those of the whole system.
    pub fn add_to(&self, fields: &mut [Field], virials: &mut AtomTensors) {
        for (&atom, field) in self.members.iter().zip(&self.fields) {
            fields[atom] = from_fn(|k| fields[atom][k] + field[k]);
        }
        virials.add_part(&self.members, &self.engine.extras().virials);
    }

    /// Moves the scale of each pair to its nearest image in the whole system, if that is not the one in the patch.
    pub fn correct_far_pairs(
        &self,
        kernel: Kernel,
        atoms: &Atoms,
        fields: &mut [Field],
        virials: &mut AtomTensors,
    ) -> Sums {
        let mut sums = Sums::default();
        if self.cell.dimensions() == atoms.cell.dimensions() || self.pairs.is_empty() {
            return sums;
        }
        let (own_images, images) = (NearestImage::new(&self.cell), NearestImage::new(&atoms.cell));
        let surely_nearest = (0.5 * atoms.cell.least_height()).powi(2);
        for pair in self.pairs.iter() {
            let ([i, j], indices) = (pair.atoms, pair.atoms.map(|member| self.members[member]));
            let own = own_images.of(linalg::sub(self.positions[i], self.positions[j]));
            if linalg::dot(own, own) >= surely_nearest {
                let nearest = images.of(linalg::sub(atoms.positions[indices[0]], atoms.positions[indices[1]]));
                for (separation, factor) in [(own, 1.0 - pair.scale), (nearest, pair.scale - 1.0)] {
                    let law = kernel.between(atoms, indices, linalg::norm(separation)).times(factor);
                    sums.add_pair(atoms, fields, indices, separation, law);
                    virials.add_pair(atoms, indices, separation, law);
                }
            }
        }
        sums
    }

    pub fn commit(&mut self) {
        self.engine.commit(&Geometry {
            positions: &self.positions,
            cell: self.cell,
            widths: &self.widths,
            origin: [0.0; 3],
        });
    }

    pub fn roll_back(&mut self) {
        self.engine.roll_back(&self.widths, Ranks::One(&self.pairs));
    }
}
