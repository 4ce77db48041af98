//! The solver on one of several ranks. `pme-mpi` finds the routes and moves the messages, and wraps this for users.
#![allow(missing_docs, reason = "plumbing")]

use std::time::Duration;

use pme_core::{Atoms, Cell, Error, Result};
use pme_threads::Threads;

use super::state::State;
use crate::addition::AddedTerms;
use crate::quantity::{Asked, PerQuantity};
use crate::ranks::{AtomExchange, Label, Ranks};
use crate::{Options, Plan, Request, Results, ShortRangeFunction, Stage, Summary, System};

/// The positions, charges, cell and request of a step.
pub type Arguments<'a> = (&'a [[f64; 3]], &'a [f64], Cell, Request<'a>);

/// Every method that takes an exchange is collective, and fails on all ranks or on none.
pub struct DistributedSolver {
    threads: Threads,
    state: State,
}

impl DistributedSolver {
    /// Unless MPI `allows_threads`, the rank runs on one, which changes no result.
    pub fn new(system: &System, options: &Options, allows_threads: bool, exchange: &dyn AtomExchange) -> Result<Self> {
        let (atoms, options, threads) = agree_on_system(system, options, allows_threads, exchange)?;
        let state = threads.run_here(|| State::new(&atoms, Ranks::Many(exchange), options))?;
        Ok(Self { threads, state })
    }

    pub fn replace_system(&mut self, system: &System, exchange: &dyn AtomExchange) -> Result<()> {
        self.state.replace_atoms(&agree_on_atoms(system, exchange)?, Ranks::Many(exchange), false)
    }

    /// Replaces the added terms, unless these are not valid. Returns the labels that their routes have to carry.
    pub fn add(&mut self, terms: &dyn AddedTerms, exchange: &dyn AtomExchange) -> Result<Vec<Label>> {
        self.state.add(terms, exchange.atoms(), Ranks::Many(exchange))
    }

    /// In place of the `arguments`, a front end may give its reason why this rank has none.
    pub fn compute(&mut self, arguments: Result<Arguments>, exchange: &dyn AtomExchange) -> Result<Summary> {
        let input =
            arguments.as_ref().map_err(Error::clone).and_then(|&(positions, charges, ref cell, ref request)| {
                let asked = request.asked(positions.len())?;
                Ok((Atoms::new(positions, charges, cell)?, asked))
            });
        let (atoms, asked) = agree_on_input(exchange, input, self.state.plan.frozen)?;
        let (state, request) = (&mut self.state, arguments?.3);
        state.fields.resize(atoms.len(), [0.0; 4]);
        self.threads.run_here(|| state.step(&atoms, Ranks::Many(exchange), &asked, request))
    }

    pub fn compute_all(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        exchange: &dyn AtomExchange,
    ) -> Result<Results> {
        Results::of(positions.len(), false, |request| {
            Ok((self.compute(Ok((positions, charges, *cell, request)), exchange)?, self.plan().clone()))
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.state.plan
    }

    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        self.state.history.short_range.as_ref()
    }

    pub fn freeze(&mut self, frozen: bool) {
        self.state.freeze(frozen);
    }

    pub fn threads(&self) -> usize {
        self.threads.run_here(pme_threads::parallel::threads)
    }

    pub fn domains(&self) -> [usize; 2] {
        self.state.planned.as_ref().map_or([1, 1], |planned| planned.engine.decomposition().0)
    }

    pub fn discard_neighbours(&mut self) {
        self.state.discard_neighbours();
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.state.stage_times()
    }
}

/// The checked atoms of this rank, the options of all, and this rank's threads.
pub(crate) fn agree_on_system<'a>(
    system: &System<'a>,
    options: &Options,
    allows_threads: bool,
    exchange: &dyn AtomExchange,
) -> Result<(Atoms<'a>, Options, Threads)> {
    let ranks = exchange.communicator();
    let threads = ranks.agree(Threads::new(options.threads.or(Some(1))))?;
    let memory_limit = options.memory_limit.saturating_mul(ranks.size() as u64);
    let options = Options { is_shared: true, threads: None, memory_limit, ..options.clone() };
    if !ranks.is_same(&options) {
        return Err(Error::invalid("options", "they, or the instruction sets, differ between the ranks"));
    }
    options.check()?;
    Ok((agree_on_atoms(system, exchange)?, options, if allows_threads { threads } else { Threads::One }))
}

fn agree_on_atoms<'a>(system: &System<'a>, exchange: &dyn AtomExchange) -> Result<Atoms<'a>> {
    if exchange.communicator().any(system.widths.is_some() || system.dipoles.is_some()) {
        return Err(Error::unsupported("Gaussian charges or dipoles over MPI"));
    }
    Ok(agree_on_input(exchange, system.atoms().map(|atoms| (atoms, Asked::default())), false)?.0)
}

/// After this, no check of the input can fail on one rank alone. It returns the results that any rank asks for, and
/// takes one collective call unless it fails.
fn agree_on_input<'a>(
    exchange: &dyn AtomExchange,
    input: Result<(Atoms<'a>, Asked)>,
    is_frozen: bool,
) -> Result<(Atoms<'a>, Asked)> {
    let ranks = exchange.communicator();
    let input = input.and_then(|(atoms, asked)| {
        Error::check_length("ids", atoms.len(), exchange.atoms())?;
        if asked.field_gradients {
            return Err(Error::unsupported("field gradients over MPI"));
        }
        atoms.check_values().map(|()| (atoms, asked))
    });
    let (cell, asked) = input.as_ref().map_or((Cell::open(), Asked::default()), |(atoms, asked)| (atoms.cell, *asked));
    let mut values = vec![input.is_err().into(), asked.atom_virials.into()];
    values.extend(asked.quantities.as_array().map(f64::from));
    // The greatest of x and of −x show whether all ranks have the same x.
    let shared = cell.vectors().as_flattened().iter().copied().chain(cell.periodic().map(f64::from));
    values.extend([is_frozen.into()].into_iter().chain(shared).flat_map(|x| [x, -x]));
    ranks.max(&mut values);
    let (atoms, _) = if values[0] > 0.0 { ranks.agree(input)? } else { input? };
    match values[7..].chunks(2).position(|bounds| bounds[0] != -bounds[1]) {
        Some(0) => Err(Error::invalid("plan", "it is frozen on some ranks only")),
        Some(_) => Err(Error::invalid("cell", "it differs between the ranks")),
        None if cell.dimensions() < 2 => Err(Error::unsupported("a wire or open space over MPI")),
        None => {
            let quantities = PerQuantity::from_array(std::array::from_fn(|k| values[2 + k] > 0.0));
            Ok((atoms, Asked { quantities, atom_virials: values[1] > 0.0, ..Asked::default() }))
        }
    }
}
