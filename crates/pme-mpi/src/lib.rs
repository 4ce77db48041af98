//! The [pme] engine on the ranks of an MPI communicator, for bulk and slabs.
//!
//! Each rank passes whichever atoms it owns, each with an id, and gets their results back in its own order.
//!
//! ```no_run
//! use pme::{Cell, Options, Request, System};
//! use pme_mpi::mpi::traits::Communicator;
//!
//! let universe = pme_mpi::mpi::initialize().expect("MPI starts once");
//! let (world, cell) = (universe.world(), Cell::cubic(10.0)?);
//! let ids = [world.rank() as usize];
//! let (positions, charges) = ([[0.1 * ids[0] as f64, 0.0, 0.0]], [1.0]);
//! let mut solver = pme_mpi::Solver::new(&world, &ids, &System::new(&positions, &charges, cell), &Options::new())?;
//!
//! let mut forces = [[0.0; 3]];
//! solver.compute(&ids, &positions, &charges, &cell, Request::new().forces(&mut forces))?;
//! # Ok::<(), pme::Error>(())
//! ```

mod abort;
mod communicator;
mod directory;
mod exchange;
mod route;
mod thread_level;

use std::time::Duration;

pub use mpi;
use mpi::traits::Communicator;
use pme::{
    AddedTerms, Arguments, Cell, DistributedSolver, Options, Plan, Request, Result, Results, ShortRangeFunction, Stage,
    Summary, System,
};

use crate::abort::or_abort;
use crate::communicator::MpiCommunicator;
pub use crate::communicator::Traffic;
use crate::exchange::Registry;
use crate::thread_level::allows_threads;
#[doc(hidden)]
pub use crate::thread_level::check_calling_thread;

/// One rank's part of a solver, which otherwise behaves like [`pme::Solver`].
///
/// All ranks build it, compute and drop it together, with the same cell and options. A call fails on all ranks with
/// the same error or on none, and the solver stays usable. A panic within a call aborts the job.
///
/// MPI is called only from the calling thread, which MPI's thread level has to allow. A rank has one thread unless
/// [`Options::threads`] gives it more and MPI was started with at least `MPI_THREAD_FUNNELED`.
pub struct Solver {
    ranks: MpiCommunicator,
    registry: Registry,
    solver: DistributedSolver,
}

impl Solver {
    /// Plans on a duplicate of `communicator`. `system` holds this rank's atoms, which may be none.
    ///
    /// `ids` has a number for each of them that no other atom has. The scaled pairs of `system` name atoms by those,
    /// and any rank may list any pair.
    pub fn new(communicator: &impl Communicator, ids: &[usize], system: &System, options: &Options) -> Result<Self> {
        check_calling_thread()?;
        or_abort(|| {
            let ranks = MpiCommunicator::new(communicator);
            let mut registry = Registry::new(&ranks, ids, system.scaled_pairs(), None)?;
            let solver = DistributedSolver::new(system, options, allows_threads(), &registry.exchange(&ranks, ids))?;
            Ok(Self { ranks, registry, solver })
        })
    }

    /// Computes what `request` asks for. Energy and virial are those of the whole system.
    ///
    /// Atoms may change their ranks and their order between calls, but a step is faster if none has.
    pub fn compute(
        &mut self,
        ids: &[usize],
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        request: Request,
    ) -> Result<Summary> {
        self.compute_if_valid(ids, Ok((positions, charges, *cell, request)))
    }

    /// Computes every result, into new buffers.
    pub fn compute_all(
        &mut self,
        ids: &[usize],
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
    ) -> Result<Results> {
        check_calling_thread()?;
        or_abort(|| self.solver.compute_all(positions, charges, cell, &self.registry.exchange(&self.ranks, ids)))
    }

    /// Like [`pme::Solver::replace_system`], with the arguments of [`Self::new`].
    pub fn replace_system(&mut self, ids: &[usize], system: &System) -> Result<()> {
        check_calling_thread()?;
        or_abort(|| {
            let mut registry = Registry::new(&self.ranks, ids, system.scaled_pairs(), Some(&self.registry))?;
            self.solver.replace_system(system, &registry.exchange(&self.ranks, ids))?;
            self.registry = registry;
            Ok(())
        })
    }

    /// Adds the `LennardJones` terms or `PairLaws` of `pme-vdw` to each later step, in place of any of the same name.
    ///
    /// Their parameters or types are those of this rank's atoms, which have these `ids`. Their scaled pairs name atoms by
    /// id. Exceptions and LJ-PME are not supported.
    pub fn add(&mut self, ids: &[usize], terms: &impl AddedTerms) -> Result<()> {
        check_calling_thread()?;
        or_abort(|| {
            let mut directory = self.registry.directory_for(&self.ranks, ids, terms.own_pairs())?;
            let (slot, labels) = self.solver.add(terms, &self.registry.exchange(&self.ranks, ids))?;
            directory.set_labels(&self.ranks, ids, &labels);
            self.registry.set_added(slot, directory, ids);
            Ok(())
        })
    }

    /// Like [`pme::Solver::set_term_positions`], for the atoms that this rank has in the following steps, in their order.
    /// It does not communicate.
    pub fn set_term_positions(&mut self, name: &str, positions: &[[f64; 3]]) -> Result<()> {
        self.solver.set_term_positions(name, positions)
    }

    /// Like [`pme::Solver::term_forces`], for the atoms that this rank had in the last step.
    pub fn term_forces(&self, name: &str) -> Result<&[[f64; 3]]> {
        self.solver.term_forces(name)
    }

    /// What the host has to add, if the solver was built with [`Options::long_range_only`]. It never changes.
    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        self.solver.short_range()
    }

    /// The present plan, which is the same on all ranks.
    pub fn plan(&self) -> &Plan {
        self.solver.plan()
    }

    /// Like [`pme::Solver::freeze`]. It does not communicate, and all ranks must do the same before their next step.
    pub fn freeze(&mut self, frozen: bool) {
        self.solver.freeze(frozen);
    }

    /// The number of threads that this rank computes on.
    pub fn threads(&self) -> usize {
        self.solver.threads()
    }

    /// The number of domains along the first two vectors of the mesh.
    pub fn domains(&self) -> [usize; 2] {
        self.solver.domains()
    }

    /// What this rank has sent so far.
    pub fn traffic(&self) -> Traffic {
        self.ranks.traffic.get()
    }

    /// Makes the next step sort the atoms and build the neighbour lists anew. That changes results only within the
    /// tolerance.
    pub fn discard_neighbours(&mut self) {
        self.solver.discard_neighbours();
    }

    /// How long each stage of the last step took on this rank. Carrying atoms between ranks is in none of them.
    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.solver.stage_times()
    }

    /// Makes a front end's own failure on any rank that of all.
    #[doc(hidden)]
    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        check_calling_thread()?;
        self.ranks.as_dyn().agree(result)
    }

    /// [`Self::compute`] for a front end that may have failed to read the `arguments` on this rank.
    #[doc(hidden)]
    pub fn compute_if_valid(&mut self, ids: &[usize], arguments: Result<Arguments>) -> Result<Summary> {
        check_calling_thread()?;
        or_abort(|| self.solver.compute(arguments, &self.registry.exchange(&self.ranks, ids)))
    }
}

/// Like [`pme::group_energies`] on all ranks together, with the arguments of [`Solver::new`]. `groups` has the group of
/// each of this rank's atoms. Every rank gets the whole matrix.
pub fn group_energies(
    communicator: &impl Communicator,
    ids: &[usize],
    system: &System,
    groups: &[usize],
    count: usize,
    options: &Options,
) -> Result<Vec<f64>> {
    check_calling_thread()?;
    or_abort(|| {
        let ranks = MpiCommunicator::new(communicator);
        let mut registry = Registry::new(&ranks, ids, system.scaled_pairs(), None)?;
        pme::group_energies_on_ranks(
            system,
            (groups, count),
            options,
            allows_threads(),
            &registry.exchange(&ranks, ids),
        )
    })
}

/// Makes a front end's own failure on any rank that of all, before there is a solver.
#[doc(hidden)]
pub fn agree<T>(communicator: &impl Communicator, result: Result<T>) -> Result<T> {
    MpiCommunicator::new(communicator).as_dyn().agree(result)
}

impl std::fmt::Debug for Solver {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("domains", &self.domains())
            .field("plan", self.plan())
            .finish_non_exhaustive()
    }
}
