//! How another crate adds its terms to the steps of a solver. This is plumbing, and may change in any release.
#![allow(missing_docs, reason = "the settings are those of `Options`")]

use pme_core::{Cell, InstructionSet, Kernel, Result, ScaledPair, Sums};
use pme_math::linalg::Vec3;

pub use crate::engine::Skin;
use crate::ranks::{Label, Ranks};
use crate::scheme::{Machine, PairCost};
use crate::{Options, Precision};

/// Terms that depend on the positions and the cell, and not on the charges.
pub trait Addition: Send + Sync {
    /// Computes a step whose positions have been checked. If it fails, nothing has changed. On many ranks it is
    /// collective, and its routes are those of `Table::Addition`.
    fn compute(&mut self, positions: &[Vec3], cell: &Cell, ranks: Ranks, needs_sums: bool) -> Result<()>;
    /// The energy and virial of the last step, if it needed them.
    fn sums(&self) -> Sums;
    /// Adds the forces of the last step.
    fn add_forces(&self, forces: &mut [Vec3]);
    /// Whether the last step did.
    fn keeps_tolerance(&self) -> bool;
    /// The nanoseconds of a step, roughly.
    fn cost(&self) -> f64;
    fn freeze(&mut self, frozen: bool);
    fn discard_neighbours(&mut self);
}

/// Terms that can be added to a solver. Only the crates of pme implement this.
pub trait AddedTerms {
    /// On many ranks it is collective, and also gives a label for each of this rank's atoms.
    #[doc(hidden)]
    fn build(&self, host: Host) -> Result<(Box<dyn Addition>, Vec<Label>)>;

    /// Those that apply in place of the solver's.
    #[doc(hidden)]
    fn own_pairs(&self) -> Option<&[ScaledPair]>;
}

/// What an addition learns of the solver that takes it.
#[derive(Clone, Copy)]
pub struct Host<'a> {
    /// Those of this rank.
    pub atoms: usize,
    pub ranks: Ranks<'a>,
    pub settings: Settings,
}

/// The options that apply to any term.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub tolerance: f64,
    pub precision: Precision,
    pub smooth: bool,
    pub instructions: InstructionSet,
    pub memory_limit: u64,
    skin: Option<f64>,
    measure: bool,
}

impl Settings {
    pub(crate) fn of(options: &Options) -> Self {
        let Options { tolerance, precision, smooth, instructions, memory_limit, skin, measure, .. } = *options;
        Self { tolerance, precision, smooth, instructions, memory_limit, skin, measure }
    }

    /// The options of a solver for another `kernel`, which runs on the threads of the step that calls it.
    pub fn options(&self, kernel: Kernel) -> Options {
        let Self { tolerance, precision, smooth, instructions, memory_limit, skin, measure } = *self;
        Options { kernel, tolerance, precision, smooth, instructions, memory_limit, skin, measure, ..Options::new() }
    }

    /// The skin for a list of so many `atoms` at this `density`, whose law has no polynomial.
    pub fn skin(&self, cutoff: f64, atoms: usize, density: f64, precision: Precision) -> Skin {
        let machine = if precision == Precision::Single { Machine::single } else { Machine::double };
        let cost = PairCost { atoms: atoms as f64, density, machine: machine(self.instructions), terms: 0.0 };
        Skin::new(self.skin, cutoff, cost, self.memory_limit)
    }
}
