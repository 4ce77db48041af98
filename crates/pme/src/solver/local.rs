//! The solver on one machine.

use std::fmt;
use std::time::Duration;

use pme_core::{Atoms, Cell, Error, PairTable, Result};
use pme_threads::Threads;

use super::calls::Calls;
use super::state::State;
use crate::origin::Origin;
use crate::ranks::Ranks;
use crate::term::AddedTerms;
use crate::{
    Derivative, Direction, Equilibrium, FreeCharges, Options, Plan, Request, Results, ShortRangeFunction, Stage,
    Summary, System,
};

/// Nanoseconds that planning takes for each atom, roughly.
pub(super) const PLANNING_COST: f64 = 1e3;

/// Computes one system again and again, as its positions, charges and cell change.
///
/// It watches each step for changes that take its plan out of tolerance, and then plans again. A step that keeps
/// the plan and the neighbour list allocates nothing. A step that fails changes nothing.
///
/// When only the charges change from step to step, it keeps the pair values, within the memory limit.
pub struct Solver {
    threads: Threads,
    kept: Kept,
    calls: Calls,
    /// The charges of the last equilibration.
    equilibrated: Vec<f64>,
}

/// What the atoms keep from step to step.
struct Kept {
    count: usize,
    pairs: PairTable,
    widths: Vec<f64>,
    dipoles: Option<Vec<[f64; 3]>>,
}

impl Kept {
    fn of(system: &System) -> Result<Self> {
        let (count, widths) = (system.positions.len(), system.widths.unwrap_or_default().to_vec());
        Ok(Self {
            count,
            pairs: PairTable::new(count, system.pairs)?,
            widths,
            dipoles: system.dipoles.map(<[_]>::to_vec),
        })
    }

    fn ranks(&self) -> Ranks<'_> {
        Ranks::One(&self.pairs)
    }

    /// The atoms of a call, unless their number or the `calls`' terms rule it out.
    fn atoms<'a>(
        &'a self,
        positions: &'a [[f64; 3]],
        charges: &'a [f64],
        cell: &Cell,
        calls: &Calls,
    ) -> Result<Atoms<'a>> {
        Error::check_length("positions", self.count, positions.len())?;
        let mut atoms = Atoms::new(positions, charges, cell)?;
        (atoms.widths, atoms.dipoles) = (&self.widths, self.dipoles.as_deref().unwrap_or_default());
        calls.terms.check(self.count, cell).map(|()| atoms)
    }
}

impl Solver {
    /// Plans for `system`, and measures the plan on it.
    pub fn new(system: &System, options: &Options) -> Result<Self> {
        options.check()?;
        let atoms = system.atoms()?;
        let (threads, kept) = (Threads::new(options.threads)?, Kept::of(system)?);
        let calls =
            threads.run(PLANNING_COST * atoms.len() as f64, || Calls::new(&atoms, kept.ranks(), options.clone()))?;
        Ok(Self { threads, kept, calls, equilibrated: Vec::new() })
    }

    /// Computes what `request` asks for.
    pub fn compute(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        request: Request,
    ) -> Result<Summary> {
        let Self { threads, kept, calls, .. } = self;
        let (atoms, wanted) = (kept.atoms(positions, charges, cell, calls)?, request.wanted(kept.count)?);
        threads.run(calls.cost(), || calls.step(&atoms, kept.ranks(), wanted, request))
    }

    /// The number of atoms that each step has to have.
    pub fn atoms(&self) -> usize {
        self.kept.count
    }

    /// Gives the atoms these dipoles for the following steps, in place of any that they had.
    pub fn set_dipoles(&mut self, dipoles: &[[f64; 3]]) -> Result<()> {
        Error::check_length("dipoles", self.kept.count, dipoles.len())?;
        pme_core::check_magnitudes("dipole", dipoles.as_flattened(), 3)?;
        dipoles.clone_into(self.kept.dipoles.get_or_insert_default());
        Ok(())
    }

    /// Gives the terms that were added under this `name` one position of their own for each atom, for the following steps.
    ///
    /// Their forces then belong to those positions, and come from [`Self::term_forces`] instead of the request. So the
    /// charge of four-site water can lie on its M site, and its Lennard-Jones terms on the oxygen.
    pub fn set_term_positions(&mut self, name: &str, positions: &[[f64; 3]]) -> Result<()> {
        Error::check_length("the positions of the terms", self.kept.count, positions.len())?;
        self.calls.terms.set_positions(name, positions)
    }

    /// The forces on the [positions of the terms](Self::set_term_positions) of this `name`, if the last step computed forces.
    pub fn term_forces(&self, name: &str) -> Result<&[[f64; 3]]> {
        self.calls.terms.forces(name)
    }

    /// The analytic derivative of all results along a `direction`, for charges without dipoles or added terms.
    ///
    /// The result is within 30 tolerances of its own rms, or [says that it may not be](Derivative::keeps_tolerance).
    /// With [`Options::smooth`] it takes under three steps, and otherwise the solver keeps a second, smooth plan for
    /// it. The Hessian is symmetric, so this is also the backward pass of the results. A unit displacement gives a row
    /// of the force constants, and a unit strain one of the elastic constants.
    ///
    /// ```
    /// use pme::{Cell, Direction, Equilibrium, FreeCharges, Options, Solver, System};
    ///
    /// let (positions, charges, cell) = ([[0.0; 3], [0.5; 3]], [1.0, -1.0], Cell::cubic(1.0)?);
    /// let mut solver = Solver::new(&System::new(&positions, &charges, cell), &Options::new().smooth(true))?;
    /// let direction = Direction::new().positions(&[[0.0; 3], [1.0, 0.0, 0.0]]);
    /// let change = solver.derivative(&positions, &charges, &cell, &direction)?;
    /// // The sublattices of a cubic crystal pull on each other through the Lorentz field.
    /// assert!((change.forces[1][0] - 4.0 * std::f64::consts::PI / 3.0).abs() < 1e-4);
    /// # Ok::<(), pme::Error>(())
    /// ```
    pub fn derivative(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        direction: &Direction,
    ) -> Result<Derivative> {
        let Self { threads, kept, calls, .. } = self;
        let atoms = kept.atoms(positions, charges, cell, calls)?;
        threads.run(calls.cost(), || calls.derivative(&atoms, kept.ranks(), direction))
    }

    /// Finds the charges of the `free` atoms that minimise the energy, and computes what `request` asks for with those.
    ///
    /// It writes them into `charges`, where the other atoms keep theirs. The first call starts from the charges that it is
    /// given, and later ones from an extrapolation of the last solutions. The energy is the minimised one, so forces and
    /// virial are its derivatives. If it fails, the charges and the buffers are as they were.
    ///
    /// ```
    /// use pme::{Cell, Condition, FreeCharges, Options, Request, Solver, System};
    ///
    /// // Two small conductors, held at a voltage of one.
    /// let (positions, mut charges, cell) = ([[0.0; 3], [10.0, 0.0, 0.0]], [0.0; 2], Cell::open());
    /// let mut solver = Solver::new(&System::new(&positions, &charges, cell).with_widths(&[0.5; 2]), &Options::new())?;
    /// let electrodes = [Condition::Potential(0.5), Condition::Potential(-0.5)];
    /// let free = FreeCharges::new(&[0, 1]).groups(&[0, 1], &electrodes);
    /// solver.equilibrate(&positions, &mut charges, &cell, &free, Request::new())?;
    /// assert!((charges[0] - 0.5 / (std::f64::consts::FRAC_2_SQRT_PI - 0.1)).abs() < 1e-5);
    /// # Ok::<(), pme::Error>(())
    /// ```
    pub fn equilibrate(
        &mut self,
        positions: &[[f64; 3]],
        charges: &mut [f64],
        cell: &Cell,
        free: &FreeCharges,
        request: Request,
    ) -> Result<Equilibrium> {
        let Self { threads, kept, calls, equilibrated } = self;
        let (atoms, wanted) = (kept.atoms(positions, charges, cell, calls)?, request.wanted(kept.count)?);
        let cost = calls.cost() + PLANNING_COST * free.atoms.len() as f64;
        let equilibrium =
            threads.run(cost, || calls.equilibrate(&atoms, kept.ranks(), free, (wanted, request), equilibrated))?;
        charges.copy_from_slice(equilibrated);
        Ok(equilibrium)
    }

    /// Equilibrates the charges, and computes every result into new buffers.
    pub fn equilibrate_all(
        &mut self,
        positions: &[[f64; 3]],
        charges: &mut [f64],
        cell: &Cell,
        free: &FreeCharges,
    ) -> Result<(Results, Equilibrium)> {
        let mut found = None;
        let results = Results::of(positions.len(), self.kept.dipoles.is_some(), |request| {
            let summary = found.insert(self.equilibrate(positions, charges, cell, free, request)?).summary;
            Ok((summary, self.plan().clone()))
        })?;
        Ok((results, found.expect("there are results")))
    }

    /// Computes every result, into new buffers.
    pub fn compute_all(&mut self, positions: &[[f64; 3]], charges: &[f64], cell: &Cell) -> Result<Results> {
        Results::of(positions.len(), self.kept.dipoles.is_some(), |request| {
            Ok((self.compute(positions, charges, cell, request)?, self.plan().clone()))
        })
    }

    /// Takes the number of atoms, the scaled pairs, the widths and the dipoles of `system` for the following steps.
    ///
    /// This costs about as much as a new neighbour list. The plan stays for as long as it keeps the tolerance, so atoms
    /// and bonds can come and go in Monte Carlo moves. Lennard-Jones terms and pair laws have to be added again before the next step.
    pub fn replace_system(&mut self, system: &System) -> Result<()> {
        let (atoms, kept, widest) =
            (system.atoms()?, Kept::of(system)?, |widths: &[f64]| widths.iter().copied().reduce(f64::max));
        self.calls.replace_atoms(&atoms, kept.ranks(), widest(atoms.widths) > widest(&self.kept.widths))?;
        self.kept = kept;
        Ok(())
    }

    /// The present plan.
    pub fn plan(&self) -> &Plan {
        self.calls.charges.plan()
    }

    /// Keeps the present plan whatever the system does, or with `false` lets it change again.
    ///
    /// The energy is then one fixed function of positions, charges and cell, as Monte Carlo moves and line searches need.
    /// [`Summary::keeps_tolerance`] tells for each step whether the plan still suits it. It refuses only what it cannot
    /// compute: other periodic axes, atoms beyond its mesh along an open axis, and sources of a kind that it was not made for.
    pub fn freeze(&mut self, frozen: bool) {
        self.calls.freeze(frozen);
    }

    /// What the host has to add, if the solver was built with [`Options::long_range_only`]. It never changes.
    pub fn short_range(&self) -> Option<&ShortRangeFunction> {
        self.calls.charges.present.history.short_range.as_ref()
    }

    /// Makes the next step sort the atoms and build its neighbour list anew. That changes results only by rounding, or
    /// along open axes and with nested meshes within the tolerance.
    pub fn discard_neighbours(&mut self) {
        self.calls.discard_neighbours();
    }

    /// How long each stage of the last step of a mesh method took. On several threads, the stages overlap.
    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.calls.charges.stage_times()
    }
}

/// What `pme-vdw` and Python's pickles need.
#[doc(hidden)]
impl Solver {
    /// Adds terms in place of any of their name, unless they are not valid.
    pub fn add(&mut self, terms: &dyn AddedTerms) -> Result<()> {
        self.calls.add(terms, self.kept.count, self.kept.ranks()).map(drop)
    }

    /// The origins of the plan of the charges and of those of the terms, if the options keep them.
    pub fn origins(&mut self) -> Vec<Option<Origin>> {
        [self.calls.charges.origin()].into_iter().chain(self.calls.terms.each().map(|term| term.origin())).collect()
    }

    /// Makes the plans again that a solver with the same options and terms had. It has to be frozen afterwards.
    pub fn restore(&mut self, origins: &[Option<Origin>]) -> Result<()> {
        let Calls { charges, terms, .. } = &mut self.calls;
        self.threads.run(PLANNING_COST * self.kept.count as f64, || {
            if let Some(Some(origin)) = origins.first() {
                *charges = State::restored(origin, charges.options.clone())?;
            }
            let mut of_terms = terms.each().zip(origins.iter().skip(1));
            of_terms.try_for_each(|(term, origin)| origin.iter().try_for_each(|origin| term.restore(origin)))
        })
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Solver")
            .field("atoms", &self.kept.count)
            .field("plan", self.plan())
            .finish_non_exhaustive()
    }
}
