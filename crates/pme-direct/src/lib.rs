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
    Atoms, Error, Extras, Field, InstructionSet, Kernel, NearestImage, PairTable, Result, Split, Sums, Surface, Totals,
    Wanted,
};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, IDENTITY, norm};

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
    self_term: bool,
    tasks: tasks::Tasks,
    plain: plain::PlainSum,
    list: real::CellList,
    bulk: waves::WaveSum,
    slab: slab::Slab,
    wire: wire::Wire,
    clouds: CloudSums,
}

impl Ewald {
    /// A Coulomb sum that stops at `cutoffs`.
    pub fn new(cutoffs: Cutoffs) -> Self {
        let (tasks, plain, list, bulk, slab, wire) = Default::default();
        Self {
            cutoffs,
            kernel: Kernel::Coulomb,
            surface: Surface::Conducting,
            self_term: false,
            tasks,
            plain,
            list,
            bulk,
            slab,
            wire,
            clouds: CloudSums::new(None, false),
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

    /// Counts the energy of each Gaussian charge with itself.
    #[doc(hidden)]
    pub fn with_self_term(self, self_term: bool) -> Self {
        Self { self_term, clouds: CloudSums::new(None, self_term), ..self }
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
        pairs.check_atoms(atoms.len())?;
        atoms.check_values()?;
        self.kernel.check(atoms, self.surface)?;
        fields.fill([0.0; 4]);
        let (cell, wanted) = (&atoms.cell, wanted.for_atoms(atoms));
        self.tasks.extras.reset(atoms, wanted);
        let mut totals = match cell.dimensions() {
            0 => self.plain_sum(atoms, pairs, wanted, fields),
            _ => self.split_sum(&atoms.in_cell(cell.reduced()), pairs, wanted, fields),
        }?;
        let extras = &mut self.tasks.extras;
        if self.self_term {
            atoms.add_own_clouds(fields, extras, &mut totals);
        }
        if cell.dimensions() > 0 {
            atoms.add_boundary(&SingleRank, self.surface, wanted, fields, extras, &mut totals);
        }
        if let Some(axis) = (0..3).find(|&axis| cell.periodic()[axis] && cell.dimensions() == 1) {
            totals.complete_by_trace(cell);
            extras.change.complete_by_trace(cell);
            extras.virials.complete_by_trace(linalg::unit(cell.vectors()[axis]), fields);
            self.clouds.complete_wire(atoms, pairs, wanted, (&mut totals.virial, extras))?;
        }
        atoms.hold_dipoles(fields, &mut totals);
        Ok(totals)
    }

    /// Those of the last sum.
    #[doc(hidden)]
    pub fn extras(&self) -> &Extras {
        &self.tasks.extras
    }

    fn plain_sum(&mut self, atoms: &Atoms, pairs: &PairTable, wanted: Wanted, fields: &mut [Field]) -> Result<Totals> {
        let sums = if atoms.needs_higher_derivatives() || !atoms.widths.is_empty() {
            let law = one_by_one(|pair, r| self.kernel.derivatives_for(atoms, pair, r));
            self.list.add_pairs(atoms, pairs, f64::INFINITY, law, &mut self.tasks, fields)
        } else {
            let (instructions, virials) = (self.bulk.transforms.instructions, &mut self.tasks.extras.virials);
            self.plain.compute(instructions, (atoms, pairs), wanted.virial, fields, virials)
        }?;
        let mut totals = Totals::default();
        (totals.terms.real, totals.virial) = (sums.energy, sums.virial);
        Ok(totals)
    }

    fn split_sum(&mut self, atoms: &Atoms, pairs: &PairTable, wanted: Wanted, fields: &mut [Field]) -> Result<Totals> {
        let (Cutoffs { alpha, real, wave_number }, cell) = (self.cutoffs, &atoms.cell);
        let split = Split::gaussian_for(self.kernel, alpha, if real > 0.0 { real } else { 1.0 / alpha })?;
        let (tasks, instructions) = (&mut self.tasks, self.bulk.transforms.instructions);
        let short = |found: &Neighbours, ladders: &mut [RadialDerivatives]| match (split.kernel(), atoms.widths) {
            (Kernel::Coulomb, []) => instructions.run(Screened { alpha, squares: &found.squares, ladders }),
            _ => one_by_one(|pair, r| split.short_for(atoms, pair, r))(found, ladders),
        };
        let real =
            if real > 0.0 { self.list.add_pairs(atoms, pairs, real, short, tasks, fields)? } else { Sums::default() };
        let reciprocal = match cell.dimensions() {
            1 => self
                .wire
                .prepare(cell, alpha, wave_number)
                .and_then(|()| open::add_lattice_sum(&self.wire, atoms, tasks, fields)),
            2 => self
                .slab
                .prepare(cell, alpha, wave_number)
                .and_then(|()| open::add_lattice_sum(&self.slab, atoms, tasks, fields)),
            _ => self.bulk.add(atoms, &split, wave_number, wanted, fields, &mut tasks.extras),
        }?;
        let (mut excluded, images, extras) = (Sums::default(), NearestImage::new(cell), &mut tasks.extras);
        for pair in pairs.iter() {
            let separation = images.of(linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
            let law = split.long_for(atoms, norm(separation)).times(pair.scale - 1.0);
            extras.add_pair(atoms, (fields, &mut excluded), pair.atoms, separation, law);
        }
        let own_law = split.long_for(atoms, 0.0).times(-1.0);
        let own = extras.add_own(atoms, fields, |_| own_law);

        let per_charge = if cell.dimensions() == 3 { split.background() / cell.volume() } else { 0.0 };
        let net_charge: f64 = atoms.charges.iter().sum();
        fields.iter_mut().for_each(|field| field[3] += net_charge * per_charge);
        (0..extras.virials.len()).for_each(|atom| extras.virials.add(atom, net_charge * per_charge, &IDENTITY));
        extras.vary_background(atoms, per_charge);
        let mut totals = Totals::default();
        let Totals { terms, virial, .. } = &mut totals;
        (terms.real, terms.reciprocal, terms.excluded) = (real.energy, reciprocal.energy, excluded.energy);
        terms.self_energy = own.energy;
        *virial = [real, reciprocal, excluded, own].into_iter().sum::<Sums>().virial;
        totals.add_background(0.5 * net_charge * net_charge * per_charge);
        Ok(totals)
    }
}
