//! The Ewald sum with no mesh. It is the reference for the fast path, and shares no approximation with it.
//!
//! ```
//! use pme_core::{Atoms, Cell, PairTable, Tolerance, Wanted};
//! use pme_direct::{Cutoffs, Ewald};
//!
//! let cesium_chloride = Atoms::new(&[[0.0; 3], [0.5; 3]], &[1.0, -1.0], &Cell::cubic(1.0)?)?;
//! let mut ewald = Ewald::new(Cutoffs::for_tolerance(&cesium_chloride, Tolerance::new(1e-12)?));
//! let totals = ewald.compute(&cesium_chloride, &PairTable::default(), Wanted::ALL, &mut [[0.0; 4]; 2])?;
//! assert!((totals.terms.total() * 0.75f64.sqrt() + 1.762674773070988).abs() < 1e-12);
//! # Ok::<(), pme_core::Error>(())
//! ```

mod cutoffs;
mod real;
mod structure;
mod waves;

use pme_core::linalg::{self, IDENTITY, norm};
use pme_core::{Atoms, Error, Field, NearestImage, PairTable, Result, Split, Sums, Terms, Totals, Wanted};

pub use crate::cutoffs::Cutoffs;
#[doc(hidden)]
pub use crate::cutoffs::{Given, Goal};
use crate::real::RealSum;
use crate::waves::WaveSum;

/// Computes Ewald sums with one set of cutoffs, and keeps its buffers from call to call.
#[derive(Debug)]
pub struct Ewald {
    cutoffs: Cutoffs,
    real: RealSum,
    waves: WaveSum,
}

impl Ewald {
    /// A sum that stops at `cutoffs`.
    pub fn new(cutoffs: Cutoffs) -> Self {
        Self { cutoffs, real: RealSum::default(), waves: WaveSum::default() }
    }

    /// Runs on these instructions instead of the widest.
    pub fn with_instructions(mut self, instructions: pme_core::InstructionSet) -> Self {
        self.waves.instructions = instructions;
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
        if atoms.cell.dimensions() < 3 {
            return Err(Error::unsupported("a cell with open axes"));
        }
        let split = Split::gaussian(self.cutoffs.alpha(), self.cutoffs.real())?;
        let (atoms, images) = (&atoms.in_cell(atoms.cell.reduced()), NearestImage::new(&atoms.cell));

        let real = self.real.compute(atoms, pairs, &images, &split, fields)?;
        let reciprocal = self.waves.add(atoms, &split, self.cutoffs.wave_number(), wanted, fields)?;
        let mut excluded = Sums::default();
        for pair in pairs.iter() {
            let separation = images.of(linalg::sub(atoms.positions[pair.atoms[0]], atoms.positions[pair.atoms[1]]));
            excluded.add_pair(
                atoms,
                fields,
                pair.atoms,
                separation,
                split.long(norm(separation)).times(pair.scale - 1.0),
            );
        }

        let net_charge: f64 = atoms.charges.iter().sum();
        let (own_potential, uniform_potential) =
            (-split.long(0.0).potential, net_charge * split.background() / atoms.cell.volume());
        for (field, charge) in fields.iter_mut().zip(atoms.charges) {
            field[3] += own_potential * charge + uniform_potential;
        }
        let mut terms = Terms::default();
        (terms.real, terms.reciprocal, terms.excluded) = (real.energy, reciprocal.energy, excluded.energy);
        terms.self_energy = 0.5 * own_potential * linalg::sum_of_squares(atoms.charges);
        terms.background = 0.5 * net_charge * uniform_potential;
        let mut virial = [real, reciprocal, excluded].into_iter().sum::<Sums>().virial;
        linalg::add_scaled(&mut virial, terms.background, &IDENTITY);
        Ok(Totals::new(terms, virial))
    }
}
