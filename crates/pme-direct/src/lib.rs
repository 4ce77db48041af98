//! Ewald sums with no mesh, for bulk, slabs, wires and open space. This is the reference for the fast path, and shares no approximation with it.
//!
//! ```
//! use pme_core::{Atoms, Cell, Kernel, PairTable, Tolerance, Wanted};
//! use pme_direct::{Cutoffs, Ewald};
//!
//! let cesium_chloride = Atoms::new(&[[0.0; 3], [0.5; 3]], &[1.0, -1.0], &Cell::cubic(1.0)?)?;
//! let mut ewald = Ewald::new(Cutoffs::for_tolerance(&cesium_chloride, Kernel::Coulomb, Tolerance::new(1e-12)?));
//! let totals = ewald.compute(&cesium_chloride, &PairTable::default(), Wanted::ALL, &mut [[0.0; 4]; 2])?;
//! assert!((totals.terms.total() * 0.75f64.sqrt() + 1.762674773070988).abs() < 1e-12);
//! # Ok::<(), pme_core::Error>(())
//! ```

mod bounds;
mod cutoffs;
mod estimate;
mod open;
mod plain;
mod real;
mod slab;
mod structure;
mod tasks;
mod wave_vectors;
mod waves;
mod wire;

use pme_core::communicator::SingleRank;
use pme_core::linalg::{self, IDENTITY, norm};
use pme_core::{
    AtomVirials, Atoms, Error, Field, InstructionSet, Kernel, NearestImage, PairTable, Result, Split, Sums, Surface,
    Totals, Wanted,
};

pub use crate::cutoffs::Cutoffs;
#[doc(hidden)]
pub use crate::estimate::{Estimator, Given};
use crate::open::LatticePotential;

/// Computes Ewald sums with one set of cutoffs, and keeps its buffers from call to call.
///
/// Bulk takes O(N^(3/2)) time at the best α. Slabs, wires and open space take O(N²).
#[derive(Debug)]
pub struct Ewald {
    cutoffs: Cutoffs,
    kernel: Kernel,
    surface: Surface,
    tasks: tasks::Tasks,
    plain: plain::PlainSum,
    list: real::CellList,
    bulk: waves::WaveSum,
    slab: slab::Slab,
    wire: wire::Wire,
}

impl Ewald {
    /// A Coulomb sum that stops at `cutoffs`.
    pub fn new(cutoffs: Cutoffs) -> Self {
        let (tasks, plain, list, bulk, slab, wire) = Default::default();
        Self { cutoffs, kernel: Kernel::Coulomb, surface: Surface::Conducting, tasks, plain, list, bulk, slab, wire }
    }

    /// Sums another kernel.
    pub fn with_kernel(mut self, kernel: Kernel) -> Self {
        (self.kernel, self.bulk.cell) = (kernel, None);
        self
    }

    /// Adds a surface term.
    pub fn with_surface(self, surface: Surface) -> Self {
        Self { surface, ..self }
    }

    /// Runs on these instructions instead of the widest.
    pub fn with_instructions(mut self, instructions: InstructionSet) -> Self {
        self.bulk.instructions = instructions;
        self
    }

    /// Overwrites `fields`, and returns the energy and virial, all in reduced units.
    pub fn compute(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        wanted: Wanted,
        fields: &mut [Field],
    ) -> Result<Totals> {
        Error::check_length("fields", atoms.len(), fields.len())?;
        pairs.check_atoms(atoms.len())?;
        atoms.check_values()?;
        self.kernel.check(atoms, self.surface)?;
        fields.fill([0.0; 4]);
        self.tasks.virials.reset(if wanted.atom_virials { atoms.len() } else { 0 });
        if atoms.cell.dimensions() == 0 {
            let (instructions, virials, mut totals) =
                (self.bulk.instructions, &mut self.tasks.virials, Totals::default());
            let sums = self.plain.compute(instructions, (atoms, pairs), wanted.virial, fields, virials)?;
            (totals.terms.real, totals.virial) = (sums.energy, sums.virial);
            return Ok(totals);
        }
        let mut totals = self.split_sum(&atoms.in_cell(atoms.cell.reduced()), pairs, wanted, fields)?;
        let (cell, virials) = (&atoms.cell, &mut self.tasks.virials);
        atoms.add_boundary(&SingleRank, self.surface, wanted, fields, virials, &mut totals);
        totals.complete_by_trace(cell);
        if let Some(axis) = (0..3).find(|&axis| cell.periodic()[axis] && cell.dimensions() == 1) {
            virials.complete_by_trace(linalg::unit(cell.vectors()[axis]), fields);
        }
        Ok(totals)
    }

    /// Those of the last sum, if it wanted them.
    #[doc(hidden)]
    pub fn atom_virials(&self) -> &AtomVirials {
        &self.tasks.virials
    }

    fn split_sum(&mut self, atoms: &Atoms, pairs: &PairTable, wanted: Wanted, fields: &mut [Field]) -> Result<Totals> {
        let (Cutoffs { alpha, real, wave_number }, cell) = (self.cutoffs, &atoms.cell);
        let (split, tasks) = (Split::gaussian_for(self.kernel, alpha, real)?, &mut self.tasks);
        let real = self.list.add_pairs(atoms, pairs, &split, tasks, fields)?;
        let reciprocal = match cell.dimensions() {
            1 => self
                .wire
                .prepare(cell, alpha, wave_number)
                .and_then(|()| open::add_lattice_sum(&self.wire, atoms, tasks, fields)),
            2 => self
                .slab
                .prepare(cell, alpha, wave_number)
                .and_then(|()| open::add_lattice_sum(&self.slab, atoms, tasks, fields)),
            _ => self.bulk.add(atoms, &split, wave_number, wanted, fields, &mut tasks.virials),
        }?;
        let (mut excluded, images) = (Sums::default(), NearestImage::new(cell));
        for pair in pairs.iter() {
            let separation = images.of(linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
            let law = split.long(norm(separation)).times(pair.scale - 1.0);
            excluded.add_pair(atoms, fields, pair.atoms, separation, law);
            tasks.virials.add_pair(atoms, pair.atoms, separation, law);
        }

        let (net_charge, own_potential) = (atoms.charges.iter().sum::<f64>(), -split.long(0.0).potential);
        let uniform_potential =
            if cell.dimensions() == 3 { net_charge * split.background() / cell.volume() } else { 0.0 };
        for (field, charge) in fields.iter_mut().zip(atoms.charges) {
            field[3] += own_potential * charge + uniform_potential;
        }
        (0..tasks.virials.len()).for_each(|atom| tasks.virials.add(atom, uniform_potential, &IDENTITY));
        let mut totals = Totals::default();
        let Totals { terms, virial, .. } = &mut totals;
        (terms.real, terms.reciprocal, terms.excluded) = (real.energy, reciprocal.energy, excluded.energy);
        terms.self_energy = 0.5 * own_potential * linalg::sum_of_squares(atoms.charges);
        *virial = [real, reciprocal, excluded].into_iter().sum::<Sums>().virial;
        totals.add_background(0.5 * net_charge * uniform_potential);
        Ok(totals)
    }
}
