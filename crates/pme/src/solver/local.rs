//! The solver on one machine.

use std::fmt;
use std::time::Duration;

use pme_core::{Atoms, Cell, Error, PairTable, Result};
use pme_threads::Threads;

use super::derivative::{self, Refined};
use super::equilibration::Equilibrator;
use super::state::State;
use crate::addition::AddedTerms;
use crate::quantity::Asked;
use crate::ranks::Ranks;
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
    attached: Attached,
    pairs: PairTable,
    state: State,
    refined: Refined,
    equilibrator: Equilibrator,
}

/// What the atoms keep from step to step.
struct Attached {
    count: usize,
    widths: Vec<f64>,
    /// Without dipoles, it holds zeros once field gradients have been asked for.
    dipoles: Vec<[f64; 3]>,
    has_dipoles: bool,
}

impl Attached {
    fn of(system: &System) -> Self {
        let (widths, dipoles) =
            (system.widths.unwrap_or_default().to_vec(), system.dipoles.unwrap_or_default().to_vec());
        Self { count: system.positions.len(), widths, dipoles, has_dipoles: system.dipoles.is_some() }
    }

    /// The atoms of a step, and what it has to give.
    fn to<'a>(
        &'a mut self,
        positions: &'a [[f64; 3]],
        charges: &'a [f64],
        cell: &Cell,
        request: &Request,
    ) -> Result<(Atoms<'a>, Asked)> {
        Error::check_length("positions", self.count, positions.len())?;
        let (mut atoms, asked) = (Atoms::new(positions, charges, cell)?, request.asked(positions.len())?);
        atoms.widths = &self.widths;
        if self.has_dipoles || asked.field_gradients {
            self.dipoles.resize(positions.len(), [0.0; 3]);
            atoms.dipoles = &self.dipoles;
        }
        Ok((atoms, asked))
    }
}

impl Solver {
    /// Plans for `system`, and measures the plan on it.
    pub fn new(system: &System, options: &Options) -> Result<Self> {
        options.check()?;
        let atoms = system.atoms()?;
        let (threads, pairs) = (Threads::new(options.threads)?, PairTable::new(atoms.len(), system.pairs)?);
        let plan = || State::new(&atoms, Ranks::One(&pairs), options.clone());
        let state = threads.run(PLANNING_COST * atoms.len() as f64, plan)?;
        let (refined, equilibrator) = Default::default();
        Ok(Self { threads, attached: Attached::of(system), pairs, state, refined, equilibrator })
    }

    /// Computes what `request` asks for.
    pub fn compute(
        &mut self,
        positions: &[[f64; 3]],
        charges: &[f64],
        cell: &Cell,
        request: Request,
    ) -> Result<Summary> {
        let (state, (atoms, asked)) = (&mut self.state, self.attached.to(positions, charges, cell, &request)?);
        self.threads.run(state.cost(), || state.step(&atoms, Ranks::One(&self.pairs), &asked, request))
    }

    /// Gives the atoms these dipoles for the following steps, in place of any that they had.
    pub fn set_dipoles(&mut self, dipoles: &[[f64; 3]]) -> Result<()> {
        Error::check_length("dipoles", self.state.fields.len(), dipoles.len())?;
        pme_core::check_magnitudes("dipole", dipoles.as_flattened(), 3)?;
        dipoles.clone_into(&mut self.attached.dipoles);
        self.attached.has_dipoles = true;
        Ok(())
    }

    /// The analytic derivative of all results along a `direction`, for charges without dipoles or Lennard-Jones terms.
    ///
    /// It is within 30 tolerances of its own rms. With [`Options::smooth`] it takes under three steps, and otherwise the
    /// solver keeps a second, smooth plan for it. The Hessian is symmetric, so this is also the backward pass of the
    /// results. A unit displacement gives a row of the force constants, and a unit strain one of the elastic constants.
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
        let Self { threads, attached, state, refined, pairs, .. } = self;
        let (cost, (atoms, _)) = (state.cost(), attached.to(positions, charges, cell, &Request::new())?);
        let work = || derivative::of_solver(state, refined, &atoms, Ranks::One(pairs), direction);
        let mut derivative = threads.run(cost, work)?;
        state.options.external_field.into_iter().for_each(|field| field.add_change(&atoms, direction, &mut derivative));
        Ok(derivative)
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
        let (cost, (atoms, asked)) = (self.state.cost(), self.attached.to(positions, charges, cell, &request)?);
        let Self { threads, state, pairs, equilibrator, .. } = self;
        let work = || equilibrator.run(state, (&atoms, pairs), free, &asked, request);
        let equilibrium = threads.run(cost + PLANNING_COST * free.atoms.len() as f64, work)?;
        charges.copy_from_slice(equilibrator.charges());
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
        let results = Results::of(positions.len(), self.attached.has_dipoles, |request| {
            let summary = found.insert(self.equilibrate(positions, charges, cell, free, request)?).summary;
            Ok((summary, self.plan().clone()))
        })?;
        Ok((results, found.expect("there are results")))
    }

    /// Computes every result, into new buffers.
    pub fn compute_all(&mut self, positions: &[[f64; 3]], charges: &[f64], cell: &Cell) -> Result<Results> {
        Results::of(positions.len(), self.attached.has_dipoles, |request| {
            Ok((self.compute(positions, charges, cell, request)?, self.plan().clone()))
        })
    }

    /// Takes the number of atoms, the scaled pairs, the widths and the dipoles of `system` for the following steps.
    ///
    /// This costs about as much as a new neighbour list. The plan stays for as long as it keeps the tolerance, so atoms
    /// and bonds can come and go in Monte Carlo moves. Lennard-Jones terms have to be added again before the next step.
    pub fn replace_system(&mut self, system: &System) -> Result<()> {
        let atoms = system.atoms()?;
        let (pairs, widest) =
            (PairTable::new(atoms.len(), system.pairs)?, |widths: &[f64]| widths.iter().copied().reduce(f64::max));
        self.state.replace_atoms(&atoms, Ranks::One(&pairs), widest(atoms.widths) > widest(&self.attached.widths))?;
        (self.pairs, self.attached, (self.refined, self.equilibrator)) =
            (pairs, Attached::of(system), Default::default());
        Ok(())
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
    /// along open axes and with nested meshes within the tolerance.
    pub fn discard_neighbours(&mut self) {
        self.state.discard_neighbours();
    }

    /// How long each stage of the last step of a mesh method took. On several threads, the stages overlap.
    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.state.stage_times()
    }

    /// Replaces the added terms, unless these are not valid.
    #[doc(hidden)]
    pub fn add(&mut self, terms: &dyn AddedTerms) -> Result<()> {
        self.state.add(terms, self.state.fields.len(), Ranks::One(&self.pairs)).map(drop)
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
