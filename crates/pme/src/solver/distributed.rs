//! The solver on one of several ranks. `pme-mpi` finds the routes and moves the messages, and wraps this for users.
#![allow(missing_docs, reason = "plumbing")]

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use pme_core::{Atoms, Cell, Error, Result};
use pme_threads::Threads;

use super::state::State;
use crate::quantity::PerQuantity;
use crate::ranks::{AtomExchange, Ranks};
use crate::{Options, Plan, Request, Results, Stage, Summary, System};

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
        let ranks = exchange.communicator();
        let threads = ranks.agree(Threads::new(options.threads.or(Some(1))))?;
        let threads = if allows_threads { threads } else { Threads::One };
        let memory_limit = options.memory_limit.saturating_mul(ranks.size() as u64);
        let options = Options { is_shared: true, threads: None, memory_limit, ..options.clone() };
        let hash = (BuildHasherDefault::<DefaultHasher>::default().hash_one(format!("{options:?}")) >> 12) as f64;
        let [greatest, negated_least, has_widths] = ranks.greatest([hash, -hash, system.widths.is_some().into()]);
        if greatest != -negated_least {
            return Err(Error::invalid("options", "they, or the instruction sets, differ between the ranks"));
        }
        options.check()?;
        if has_widths > 0.0 || options.long_range_only {
            return Err(Error::unsupported("Gaussian charges, or the long-range part alone, over MPI"));
        }
        let (atoms, _) = agree_on_input(exchange, system.atoms().map(|atoms| (atoms, PerQuantity::default())), false)?;
        let state = threads.run_here(|| State::new(&atoms, Ranks::Many(exchange), options))?;
        Ok(Self { threads, state })
    }

    /// In place of the `arguments`, a front end may give its reason why this rank has none.
    pub fn compute(&mut self, arguments: Result<Arguments>, exchange: &dyn AtomExchange) -> Result<Summary> {
        let input =
            arguments.as_ref().map_err(Error::clone).and_then(|&(positions, charges, ref cell, ref request)| {
                let asked = request.quantities(positions.len())?;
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
        Results::of(positions.len(), |request| {
            Ok((self.compute(Ok((positions, charges, *cell, request)), exchange)?, self.plan().clone()))
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.state.plan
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

/// After this, no check of the input can fail on one rank alone. It returns the results that any rank asks for, and
/// takes one collective call unless it fails.
fn agree_on_input<'a>(
    exchange: &dyn AtomExchange,
    input: Result<(Atoms<'a>, PerQuantity<bool>)>,
    is_frozen: bool,
) -> Result<(Atoms<'a>, PerQuantity<bool>)> {
    let ranks = exchange.communicator();
    let input = input.and_then(|(atoms, asked)| {
        Error::check_length("ids", atoms.len(), exchange.atoms())?;
        atoms.check_values().map(|()| (atoms, asked))
    });
    let (cell, asked) =
        input.as_ref().map_or((Cell::open(), PerQuantity::default()), |(atoms, asked)| (atoms.cell, *asked));
    let mut values = vec![input.is_err().into()];
    values.extend(asked.as_array().map(f64::from));
    // The greatest of x and of −x show whether all ranks have the same x.
    let shared = cell.vectors().as_flattened().iter().copied().chain(cell.periodic().map(f64::from));
    values.extend([is_frozen.into()].into_iter().chain(shared).flat_map(|x| [x, -x]));
    ranks.max(&mut values);
    let (atoms, _) = if values[0] > 0.0 { ranks.agree(input)? } else { input? };
    match values[6..].chunks(2).position(|bounds| bounds[0] != -bounds[1]) {
        Some(0) => Err(Error::invalid("plan", "it is frozen on some ranks only")),
        Some(_) => Err(Error::invalid("cell", "it differs between the ranks")),
        None if cell.dimensions() < 2 => Err(Error::unsupported("a wire or open space over MPI")),
        None => Ok((atoms, PerQuantity::from_array(std::array::from_fn(|k| values[1 + k] > 0.0)))),
    }
}
