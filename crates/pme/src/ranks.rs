//! The solver on one of several ranks. `pme-mpi` moves the atoms and the messages, and wraps this for users.
#![allow(missing_docs, reason = "plumbing")]

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use pme_core::team::{Alone, Division, Team};
use pme_core::threads::Threads;
use pme_core::{Atoms, Cell, Error, Field, PairTable, Result, ScaledPair};

use crate::plan::{History, Planned};
use crate::solver::State;
use crate::{Options, Plan, Request, Results, Stage, Summary, System};

/// Each rank needs the atoms within `reach` of its domain of `cell`, and the scaled partners of those in it.
/// With no reach, each atom goes to exactly one rank, and pairs between ranks are left out.
pub struct Need {
    pub cell: Cell,
    pub division: Division,
    pub reach: f64,
}

/// The atoms that have come to a rank.
pub struct Visitors<'a> {
    pub positions: &'a [[f64; 3]],
    pub charges: &'a [f64],
    pub ids: &'a [usize],
    pub pairs: &'a PairTable,
    /// Changes when the visitors or their order do, on all ranks at once. Never zero.
    pub route: u64,
    pub fields: &'a mut [Field],
}

/// Takes atoms from the ranks on which the host has them to the ranks that compute them.
pub trait Courier {
    fn team(&self) -> &dyn Team;

    /// The ids of the host's atoms on this rank.
    fn ids(&self) -> &[usize];

    /// Runs `work` on this rank's visitors, and sets `fields` to the sums of what all ranks found for `atoms`.
    /// `work` must fail on all ranks or on none.
    fn visit(
        &self,
        atoms: &Atoms,
        need: &Need,
        fields: &mut [Field],
        work: &mut dyn FnMut(Visitors) -> Result<()>,
    ) -> Result<()>;
}

/// Where the rest of the system is.
#[derive(Clone, Copy)]
pub(crate) enum Site<'a> {
    /// The atoms are all of it, with these scaled pairs.
    Whole(&'a PairTable),
    Shared(&'a dyn Courier),
}

impl<'a> Site<'a> {
    pub fn team(self) -> &'a dyn Team {
        match self {
            Self::Whole(_) => &Alone,
            Self::Shared(courier) => courier.team(),
        }
    }
}

pub fn scaled_pairs<'a>(system: &System<'a>) -> &'a [ScaledPair] {
    system.pairs
}

/// Every method that takes a courier is collective, and fails on all ranks or on none.
pub struct RankSolver {
    threads: Threads,
    state: State,
}

impl RankSolver {
    pub fn new(system: &System, options: &Options, courier: &dyn Courier) -> Result<Self> {
        let team = courier.team();
        let threads = team.agree(Threads::new(options.threads.or(Some(1))))?;
        let memory_limit = options.memory_limit.saturating_mul(team.size() as u64);
        let options = Options { is_shared: true, threads: None, memory_limit, ..options.clone() };
        let fingerprint =
            (BuildHasherDefault::<DefaultHasher>::default().hash_one(format!("{options:?}")) >> 12) as f64;
        if differs(team, [fingerprint]) {
            return Err(Error::invalid("options", "they, or the instruction sets, differ between the ranks"));
        }
        options.check()?;
        if team.any(system.widths.is_some()) || options.long_range_only {
            return Err(Error::unsupported("Gaussian charges, or the long-range part alone, over MPI"));
        }
        let atoms = checked(courier, system.atoms())?;
        let mut fields = vec![[0.0; 4]; atoms.len()];
        let planned = threads
            .run_here(|| Planned::new(&atoms, Site::Shared(courier), &options, History::default(), &mut fields))?;
        Ok(Self { threads, state: State { options, planned, fields } })
    }

    pub fn compute(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        request: Request,
        courier: &dyn Courier,
    ) -> Result<Summary> {
        let own = request.wanted(positions.len());
        let atoms = checked(courier, own.clone().and_then(|_| Atoms::new(positions, charges, cell)))?;
        let mut wanted = own?;
        let flags =
            courier.team().greatest([wanted.fields, wanted.potentials, wanted.energy, wanted.virial].map(f64::from));
        [wanted.fields, wanted.potentials, wanted.energy, wanted.virial] = flags.map(|flag| flag > 0.0);
        let state = &mut self.state;
        state.fields.resize(atoms.len(), [0.0; 4]);
        self.threads.run_here(|| {
            let totals = state.evaluate(&atoms, Site::Shared(courier), wanted)?;
            Ok(request.deliver(state.options.coulomb_constant(), charges, &state.fields, &totals))
        })
    }

    pub fn compute_all(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        courier: &dyn Courier,
    ) -> Result<Results> {
        Results::of(positions.len(), |request| {
            Ok((self.compute(positions, charges, cell, request, courier)?, self.plan().clone()))
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.state.planned.plan
    }

    pub fn discard_neighbours(&mut self) {
        self.state.planned.engine.discard_neighbours();
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.state.planned.engine.stage_times()
    }
}

/// After this, no check of the input can fail on one rank alone.
fn checked<'a>(courier: &dyn Courier, atoms: Result<Atoms<'a>>) -> Result<Atoms<'a>> {
    let atoms = courier.team().agree(atoms.and_then(|atoms| {
        Error::check_length("ids", atoms.len(), courier.ids().len())?;
        atoms.check_values().map(|()| atoms)
    }))?;
    let (vectors, periodic) = (atoms.cell.vectors().as_flattened(), atoms.cell.periodic().map(f64::from));
    if differs::<12>(courier.team(), std::array::from_fn(|k| if k < 9 { vectors[k] } else { periodic[k - 9] })) {
        return Err(Error::invalid("cell", "it differs between the ranks"));
    } else if atoms.cell.dimensions() < 2 {
        return Err(Error::unsupported("a wire or open space over MPI"));
    }
    Ok(atoms)
}

fn differs<const N: usize>(team: &dyn Team, values: [f64; N]) -> bool {
    let mut bounds = values.map(|value| [-value, value]);
    team.max(bounds.as_flattened_mut());
    bounds.iter().any(|&[least, greatest]| -least != greatest)
}
