//! The solver on one machine.

use std::fmt;
use std::time::Duration;

use pme_core::{Atoms, Cell, Error, PairTable, Result};
use pme_threads::Threads;

use super::state::State;
use crate::addition::{Addition, Host, Settings};
use crate::ranks::Ranks;
use crate::{Options, Plan, Request, Results, ShortRangeFunction, Stage, Summary, System};

/// Nanoseconds that planning takes for each atom, roughly.
const PLANNING_COST: f64 = 1e3;

/// Computes one system again and again, as its positions, charges and cell change.
///
/// It watches each step for changes that take its plan out of tolerance, and then plans again. A step that keeps
/// the plan and the neighbour list allocates nothing. A step that fails changes nothing.
///
/// When only the charges change from step to step, it keeps the pair values, within the memory limit.
pub struct Solver {
    threads: Threads,
    widths: Vec<f64>,
    pairs: PairTable,
    state: State,
}

impl Solver {
    /// Plans for `system`, and measures the plan on it.
    pub fn new(system: &System, options: &Options) -> Result<Self> {
        options.check()?;
        let atoms = system.atoms()?;
        let (threads, pairs) = (Threads::new(options.threads)?, PairTable::new(atoms.len(), system.pairs)?);
        let plan = || State::new(&atoms, Ranks::One(&pairs), options.clone());
        let state = threads.run(PLANNING_COST * atoms.len() as f64, plan)?;
        Ok(Self { threads, widths: atoms.widths.to_vec(), pairs, state })
    }

    /// Computes what `request` asks for.
    pub fn compute(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        request: Request,
    ) -> Result<Summary> {
        let state = &mut self.state;
        Error::check_length("positions", state.fields.len(), positions.len())?;
        let (mut atoms, asked) = (Atoms::new(positions, charges, cell)?, request.quantities(positions.len())?);
        atoms.widths = &self.widths;
        let cost = state.plan.candidates.first().map_or(0.0, |chosen| 1e9 * chosen.modelled_seconds)
            + state.addition.as_ref().map_or(0.0, |addition| addition.cost());
        self.threads.run(cost, || state.step(&atoms, Ranks::One(&self.pairs), &asked, request))
    }

    /// Computes every result, into new buffers.
    pub fn compute_all(&mut self, positions: &[[f64; 3]], charges: &[f64], cell: &Cell) -> Result<Results> {
        Results::of(positions.len(), |request| {
            Ok((self.compute(positions, charges, cell, request)?, self.plan().clone()))
        })
    }

    /// The present plan.
    pub fn plan(&self) -> &Plan {
        &self.state.plan
    }

    /// Keeps the present plan whatever the system does, or with `false` lets it change again.
    ///
    /// The energy is then one fixed function of positions, charges and cell, as Monte Carlo moves and line searches need.
    /// [`Summary::keeps_tolerance`] tells for each step whether the plan still suits it. A step is refused only if the
    /// periodic axes change, or if the atoms outgrow the mesh along an open one.
    pub fn freeze(&mut self, frozen: bool) {
        self.state.freeze(frozen);
    }

    /// What the host has to add, if the solver was built with [`Options::long_range_only`]. It never changes.
    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        self.state.history.short_range.as_ref()
    }

    /// Makes the next step sort the atoms and build its neighbour list anew. That changes results only by rounding, or
    /// along open axes within the tolerance.
    pub fn discard_neighbours(&mut self) {
        self.state.discard_neighbours();
    }

    /// How long each stage of the last step of a mesh method took. On several threads, the stages overlap.
    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.state.stage_times()
    }

    /// Replaces the added terms by those that `build` returns, unless it fails.
    #[doc(hidden)]
    pub fn set_addition(&mut self, build: impl FnOnce(Host) -> Result<Box<dyn Addition>>) -> Result<()> {
        let state = &mut self.state;
        let host = Host { atoms: state.fields.len(), pairs: &self.pairs, settings: Settings::of(&state.options) };
        state.addition.insert(build(host)?).freeze(state.plan.frozen);
        Ok(())
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("atoms", &self.state.fields.len())
            .field("plan", self.plan())
            .finish_non_exhaustive()
    }
}
