//! The solver on one of several ranks. `pme-mpi` finds the routes and moves the messages, and wraps this for users.
#![allow(missing_docs, reason = "plumbing")]

use std::time::Duration;

use pme_core::{Atoms, Cell, Error, Feature, Features, Result, Wanted};
use pme_threads::Threads;

use super::calls::Calls;
use crate::ranks::{AtomExchange, Label, Ranks};
use crate::term::AddedTerms;
use crate::{Options, Plan, Request, Results, ShortRangeFunction, Stage, Summary, System};

/// The positions, charges, cell and request of a step.
pub type Arguments<'a> = (&'a [[f64; 3]], &'a [f64], Cell, Request<'a>);

/// Every method that takes an exchange is collective, and fails on all ranks or on none.
pub struct DistributedSolver {
    threads: Threads,
    calls: Calls,
}

impl DistributedSolver {
    /// Unless MPI `allows_threads`, the rank runs on one, which changes no result.
    pub fn new(system: &System, options: &Options, allows_threads: bool, exchange: &dyn AtomExchange) -> Result<Self> {
        let (atoms, options, threads) = agree_on_system(system, options, allows_threads, exchange)?;
        let calls = threads.run_here(|| Calls::new(&atoms, Ranks::Many(exchange), options))?;
        Ok(Self { threads, calls })
    }

    pub fn replace_system(&mut self, system: &System, exchange: &dyn AtomExchange) -> Result<()> {
        self.calls.replace_atoms(&agree_on_atoms(system, exchange)?, Ranks::Many(exchange), false)
    }

    /// Adds terms in place of any of their name. Returns their slot, and the labels that their routes have to carry.
    pub fn add(&mut self, terms: &dyn AddedTerms, exchange: &dyn AtomExchange) -> Result<(usize, Vec<Label>)> {
        if !exchange.communicator().is_same(&terms.name()) {
            return Err(Error::invalid("terms", "their name differs between the ranks"));
        }
        self.calls.add(terms, exchange.atoms(), Ranks::Many(exchange))
    }

    pub fn set_term_positions(&mut self, name: &str, positions: &[[f64; 3]]) -> Result<()> {
        self.calls.terms.set_positions(name, positions)
    }

    pub fn term_forces(&self, name: &str) -> Result<&[[f64; 3]]> {
        self.calls.terms.forces(name)
    }

    /// In place of the `arguments`, a front end may give its reason why this rank has none.
    pub fn compute(&mut self, arguments: Result<Arguments>, exchange: &dyn AtomExchange) -> Result<Summary> {
        let input =
            arguments.as_ref().map_err(Error::clone).and_then(|&(positions, charges, ref cell, ref request)| {
                self.calls.terms.check(positions.len(), cell)?;
                Ok((Atoms::new(positions, charges, cell)?, request.wanted(positions.len())?))
            });
        let ((atoms, wanted), request) = (agree_on_input(exchange, input, self.plan().frozen)?, arguments?.3);
        self.threads.run_here(|| self.calls.step(&atoms, Ranks::Many(exchange), wanted, request))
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
        self.calls.charges.plan()
    }

    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        self.calls.charges.present.history.short_range.as_ref()
    }

    pub fn freeze(&mut self, frozen: bool) {
        self.calls.freeze(frozen);
    }

    pub fn threads(&self) -> usize {
        self.threads.run_here(pme_threads::parallel::threads)
    }

    pub fn domains(&self) -> [usize; 2] {
        self.calls.charges.present.planned.as_ref().map_or([1, 1], |planned| planned.sum.engine.decomposition().0)
    }

    pub fn discard_neighbours(&mut self) {
        self.calls.discard_neighbours();
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.calls.charges.stage_times()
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
    let [widths, dipoles] =
        exchange.communicator().greatest([system.widths.is_some(), system.dipoles.is_some()].map(f64::from));
    (Features::of(&[(Feature::Widths, widths > 0.0), (Feature::Dipoles, dipoles > 0.0)]) | Feature::Ranks).check()?;
    Ok(agree_on_input(exchange, system.atoms().map(|atoms| (atoms, Wanted::default())), false)?.0)
}

/// After this, no check of the input can fail on one rank alone. It returns the results that any rank asks for, and
/// takes one collective call unless it fails.
fn agree_on_input<'a>(
    exchange: &dyn AtomExchange,
    input: Result<(Atoms<'a>, Wanted)>,
    is_frozen: bool,
) -> Result<(Atoms<'a>, Wanted)> {
    let ranks = exchange.communicator();
    let input = input.and_then(|(atoms, wanted)| {
        Error::check_length("ids", atoms.len(), exchange.atoms())?;
        atoms.check_values().map(|()| (atoms, wanted))
    });
    let (cell, mut wanted) =
        input.as_ref().map_or((Cell::open(), Wanted::default()), |(atoms, wanted)| (atoms.cell, *wanted));
    let Wanted { forces, fields, potentials, energy, virial, atom_virials, gradients, .. } = &mut wanted;
    let (mut flags, mut values) =
        ([forces, fields, potentials, energy, virial, atom_virials, gradients], vec![input.is_err().into()]);
    values.extend(flags.iter().map(|flag| f64::from(**flag)));
    // The greatest of x and of −x show whether all ranks have the same x.
    let shared = cell.vectors().as_flattened().iter().copied().chain(cell.periodic().map(f64::from));
    values.extend([is_frozen.into()].into_iter().chain(shared).flat_map(|x| [x, -x]));
    ranks.max(&mut values);
    let (atoms, _) = if values[0] > 0.0 { ranks.agree(input)? } else { input? };
    flags.iter_mut().zip(&values[1..]).for_each(|(flag, &any)| **flag = any > 0.0);
    match values[1 + flags.len()..].chunks(2).position(|bounds| bounds[0] != -bounds[1]) {
        Some(0) => Err(Error::invalid("plan", "it is frozen on some ranks only")),
        Some(_) => Err(Error::invalid("cell", "it differs between the ranks")),
        None => (Features::of_atoms(&atoms) | Feature::Ranks).check().map(|()| (atoms, wanted)),
    }
}
