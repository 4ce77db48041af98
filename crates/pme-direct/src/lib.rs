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

mod around;
mod bounds;
mod clouds;
mod cutoffs;
mod estimate;
mod jet;
mod open;
mod plain;
mod real;
mod screened;
mod slab;
mod structure;
mod tasks;
mod wave_vectors;
mod waves;
mod wire;

use pme_core::communicator::SingleRank;
use pme_core::{
    Atoms, Error, Features, Field, InstructionSet, Kernel, Outputs, PairTable, Result, Split, Sums, Surface, Totals,
    Wanted,
};
use pme_math::RadialDerivatives;

#[doc(hidden)]
pub use crate::clouds::CloudSums;
pub use crate::cutoffs::Cutoffs;
#[doc(hidden)]
pub use crate::estimate::{Estimator, Given};
use crate::open::LatticePotential;
use crate::real::{Neighbours, one_by_one};
use crate::screened::Screened;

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
    clouds: CloudSums,
    outputs: Outputs,
}

impl Ewald {
    /// A Coulomb sum that stops at `cutoffs`.
    pub fn new(cutoffs: Cutoffs) -> Self {
        let (tasks, plain, list, bulk, slab, wire, outputs) = Default::default();
        Self {
            cutoffs,
            kernel: Kernel::Coulomb,
            surface: Surface::Conducting,
            tasks,
            plain,
            list,
            bulk,
            slab,
            wire,
            clouds: CloudSums::new(None, false),
            outputs,
        }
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
        self.bulk.transforms.instructions = instructions;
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
        self.kernel.check().and(self.surface.check())?;
        (Features::of_physics(self.kernel, self.surface) | Features::of_atoms(atoms)).check()?;
        let (wanted, mut outputs) = (wanted.for_atoms(atoms), std::mem::take(&mut self.outputs));
        let mut totals = self.sum(atoms, pairs, wanted, &mut outputs)?;
        self.clouds.complete_wire(atoms, pairs, wanted, &mut outputs, &mut totals)?;
        self.surface.add_to(&SingleRank, atoms, &mut outputs, &mut totals);
        fields.copy_from_slice(&outputs.fields);
        self.outputs = outputs;
        Ok(totals)
    }

    /// Overwrites `outputs` with the lattice sum, which lacks the surface term and the axial virial of a wire.
    #[doc(hidden)]
    pub fn sum(
        &mut self,
        atoms: &Atoms,
        pairs: &PairTable,
        mut wanted: Wanted,
        outputs: &mut Outputs,
    ) -> Result<Totals> {
        pairs.check_atoms(atoms.len())?;
        atoms.check_values()?;
        wanted.gradients |= std::mem::take(&mut wanted.dipole_forces);
        outputs.reset(atoms.len(), wanted);
        self.tasks.wanted = wanted;
        if atoms.cell.dimensions() == 0 {
            let mut totals = Totals::default();
            totals.add_to(|terms| &mut terms.real, self.plain_sum(atoms, pairs, wanted, outputs)?);
            return Ok(totals);
        }
        let mut totals = self.split_sum(&atoms.in_cell(atoms.cell.reduced()), pairs, wanted, outputs)?;
        if wanted.virial {
            atoms.complete_open_virial(&SingleRank, outputs, &mut totals);
        }
        Ok(totals)
    }

    fn plain_sum(&mut self, atoms: &Atoms, pairs: &PairTable, wanted: Wanted, outputs: &mut Outputs) -> Result<Sums> {
        if atoms.needs_higher_derivatives() || !atoms.widths.is_empty() {
            let law = one_by_one(|pair, r| self.kernel.derivatives_for(atoms, pair, r));
            self.list.add_pairs(atoms, pairs, f64::INFINITY, law, &mut self.tasks, outputs)
        } else {
            self.plain.compute(self.bulk.transforms.instructions, atoms, pairs, wanted.virial, outputs)
        }
    }

    fn split_sum(&mut self, atoms: &Atoms, pairs: &PairTable, wanted: Wanted, outputs: &mut Outputs) -> Result<Totals> {
        let (Cutoffs { alpha, real, wave_number }, cell) = (self.cutoffs, &atoms.cell);
        let split = Split::gaussian_for(self.kernel, alpha, if real > 0.0 { real } else { 1.0 / alpha })?;
        let (tasks, instructions, mut totals) = (&mut self.tasks, self.bulk.transforms.instructions, Totals::default());
        let short = |found: &Neighbours, laws: &mut [RadialDerivatives]| match (split.kernel(), atoms.widths) {
            (Kernel::Coulomb, []) => instructions.run(Screened { alpha, squares: &found.squares, laws }),
            _ => one_by_one(|pair, r| split.short_for(atoms, pair, r))(found, laws),
        };
        if real > 0.0 {
            totals.add_to(|terms| &mut terms.real, self.list.add_pairs(atoms, pairs, real, short, tasks, outputs)?);
        }
        let reciprocal = match cell.dimensions() {
            1 => self
                .wire
                .prepare(cell, alpha, wave_number)
                .and_then(|()| open::add_lattice_sum(&self.wire, atoms, tasks, outputs)),
            2 => self
                .slab
                .prepare(cell, alpha, wave_number)
                .and_then(|()| open::add_lattice_sum(&self.slab, atoms, tasks, outputs)),
            _ => self.bulk.add(atoms, &split, wave_number, wanted, outputs),
        }?;
        totals.add_to(|terms| &mut terms.reciprocal, reciprocal);
        let excluded =
            outputs.add_nearest_images(atoms, pairs.iter(), |pair, r| split.long_for(atoms, r).times(pair.scale - 1.0));
        totals.add_to(|terms| &mut terms.excluded, excluded);
        let own = split.long_for(atoms, 0.0).times(-1.0);
        totals.add_to(|terms| &mut terms.self_energy, outputs.add_own(atoms, |_| own));
        if cell.dimensions() == 3 {
            let background = outputs.add_background(atoms, atoms.charges.iter().sum(), split.background(), true);
            totals.add_to(|terms| &mut terms.background, background);
        }
        Ok(totals)
    }
}
