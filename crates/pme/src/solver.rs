//! The solver: a plan, and the steps that run on it.

use std::fmt;
use std::time::Duration;

use pme_core::threads::Threads;
use pme_core::{Atoms, Cell, Error, Field, PairTable, Result, Totals, Wanted};

use crate::plan::{History, Magnitudes, Planned, check_room_for};
use crate::ranks::Site;
use crate::{Options, Plan, Request, Results, ShortRangeFunction, Stage, Summary, System};

/// Computes one system again and again, as its positions, charges and cell change.
///
/// It watches each step for changes that take its plan out of tolerance, and then plans again. A step that keeps
/// the plan and the neighbour list allocates nothing. After an error, the solver can be used as before.
pub struct Solver {
    threads: Threads,
    widths: Vec<f64>,
    pairs: PairTable,
    state: State,
}

pub(crate) struct State {
    pub options: Options,
    pub planned: Planned,
    /// The last results, in the caller's order and reduced units.
    pub fields: Vec<Field>,
}

impl Solver {
    /// Plans for `system`, and measures the plan on it.
    pub fn new(system: &System, options: &Options) -> Result<Self> {
        options.check()?;
        let atoms = system.atoms()?;
        check_room_for(atoms.len())?;
        let (threads, pairs) = (Threads::new(options.threads)?, PairTable::new(atoms.len(), system.pairs)?);
        let mut fields = vec![[0.0; 4]; atoms.len()];
        let planned = threads.run(1e3 * atoms.len() as f64, || {
            Planned::new(&atoms, Site::Whole(&pairs), options, History::default(), &mut fields)
        })?;
        Ok(Self {
            threads,
            widths: atoms.widths.to_vec(),
            pairs,
            state: State { options: options.clone(), planned, fields },
        })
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
        let (mut atoms, wanted) = (Atoms::new(positions, charges, cell)?, request.wanted(positions.len())?);
        atoms.widths = &self.widths;
        self.threads.run(state.planned.cost(), || {
            let totals = state.evaluate(&atoms, Site::Whole(&self.pairs), wanted)?;
            if request.looks_at_uncharged_atoms() {
                state.planned.overlaps.check_potentials(charges)?;
            }
            Ok(request.deliver(state.options.coulomb_constant(), charges, &state.fields, &totals))
        })
    }

    /// Computes every result, into new buffers.
    pub fn compute_all(&mut self, positions: &[[f64; 3]], charges: &[f64], cell: &Cell) -> Result<Results> {
        Results::of(positions.len(), |request| {
            Ok((self.compute(positions, charges, cell, request)?, self.plan().clone()))
        })
    }

    /// The present plan.
    pub fn plan(&self) -> &Plan {
        &self.state.planned.plan
    }

    /// What the host has to add, if the solver was built with [`Options::long_range_only`]. It never changes.
    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        self.state.planned.history.short_range.as_ref()
    }

    /// Makes the next step sort the atoms and build its neighbour list anew. Results never depend on calling this.
    pub fn discard_neighbours(&mut self) {
        self.state.planned.engine.discard_neighbours();
    }

    /// How long each stage of the last step of a mesh method took. On several threads, the stages overlap.
    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.state.planned.engine.stage_times()
    }
}

impl State {
    pub fn evaluate(&mut self, atoms: &Atoms, site: Site, wanted: Wanted) -> Result<Totals> {
        let mut kept = None;
        if self.planned.suits(atoms, site) {
            // Whatever went wrong, planning either finds the cause or a way around it.
            kept =
                self.step(atoms, site, wanted).ok().filter(|(_, seen)| self.planned.holds(&atoms.cell, seen, wanted));
        }
        if let Some((totals, _)) = kept {
            return Ok(totals);
        }
        self.planned = Planned::new(atoms, site, &self.options, self.planned.history(), &mut self.fields)?;
        let (totals, seen) = self.step(atoms, site, wanted)?;
        seen.check_finite().map(|()| totals)
    }

    fn step(&mut self, atoms: &Atoms, site: Site, wanted: Wanted) -> Result<(Totals, Magnitudes)> {
        let site = self.planned.pairs_with_overlaps.as_ref().map_or(site, Site::Whole);
        let totals = self.planned.engine.evaluate(atoms, site, wanted, &mut self.fields)?;
        Ok((totals, Magnitudes::of(site.team(), atoms.charges, &self.fields, &totals)))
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
