//! One lattice sum over many steps: try the plan, ask the monitor, and plan again if it says so.

use std::time::Duration;

use pme_core::{Atoms, Error, Geometry, Outputs, PairTable, Result, Wanted};

use super::history::History;
use super::planned::{Planned, Trial};
use super::planner::{check_system, plan_without_charges, short_range_for_any_system};
use crate::engine::Sources;
use crate::estimate::{Overlaps, check_room_for, sources_of};
use crate::monitor::Reason;
use crate::origin::Origin;
use crate::ranks::Ranks;
use crate::undoable::Undoable;
use crate::{Options, Plan, Request, Stage, Summary};

/// Whatever `evaluate` and `tighten` change lasts only if `commit` follows. `roll_back` undoes it, over any number of them.
pub(super) struct State {
    pub options: Options,
    pub present: Undoable<Planning>,
    /// The results of the last evaluation, in the caller's order and reduced units. Without charges there is no trial.
    pub outputs: Outputs,
    pub trial: Option<Trial>,
    /// The age of the plan and whether it was outgrown at the last commit, if there has been an evaluation since.
    committed: Option<(u64, bool)>,
}

pub(super) struct Planning {
    /// There is none until there have been charges.
    pub planned: Option<Planned>,
    pub plan: Plan,
    pub history: History,
}

impl Planning {
    fn new(
        atoms: &Atoms,
        ranks: Ranks,
        options: &Options,
        mut history: History,
        outputs: &mut Outputs,
    ) -> Result<Self> {
        let sources = sources_of(atoms, ranks.communicator(), None)?;
        if sources.rms > 0.0 {
            let (planned, plan) = Planned::new(&sources, ranks, options, &mut history, outputs)?;
            return Ok(Self { planned: Some(planned), plan, history });
        }
        check_system(atoms, ranks, options)?;
        let cutoff = options.cutoff.filter(|_| options.long_range_only);
        history.short_range = cutoff.map(|cutoff| short_range_for_any_system(options, cutoff)).transpose()?;
        Ok(Self { planned: None, plan: plan_without_charges(options, &history), history })
    }
}

impl State {
    pub fn new(atoms: &Atoms, ranks: Ranks, options: Options) -> Result<Self> {
        check_room_for(atoms.len() as f64, 0.0, ranks.communicator())?;
        let mut outputs = Outputs::default();
        let present = Undoable::new(Planning::new(atoms, ranks, &options, History::default(), &mut outputs)?);
        Ok(Self { options, present, outputs, trial: None, committed: None })
    }

    /// Makes the plan of an `origin` again. The atoms of the next step may be others.
    pub fn restored(origin: &Origin, options: Options) -> Result<Self> {
        let (atoms, mut outputs) = (origin.atoms.in_cell(origin.cell), Outputs::default());
        let (pairs, history) =
            (PairTable::new(atoms.len(), &origin.pairs)?, History::from_names(&origin.history, &options)?);
        let mut present = Planning::new(&atoms, Ranks::One(&pairs), &options, history, &mut outputs)?;
        present.planned.iter_mut().for_each(|planned| planned.follow(origin));
        Ok(Self { options, present: Undoable::new(present), outputs, trial: None, committed: None })
    }

    pub fn plan(&self) -> &Plan {
        &self.present.plan
    }

    /// Computes what is `wanted`, which on many ranks is what any of them requests.
    pub fn evaluate(&mut self, atoms: &Atoms, ranks: Ranks, wanted: Wanted) -> Result<()> {
        self.committed.get_or_insert((self.present.history.age, self.present.plan.is_outgrown));
        let spacing = self.present.planned.as_ref().map(|planned| planned.baseline.planned_spacing());
        let (sources, is_frozen) = (sources_of(atoms, ranks.communicator(), spacing)?, self.plan().frozen);
        self.trial = if sources.rms == 0.0 {
            check_system(atoms, ranks, &self.options)?;
            self.outputs.reset(atoms.len(), wanted.for_atoms(atoms));
            None
        } else {
            let trial = if is_frozen {
                self.step_frozen(&sources, ranks, wanted)
            } else {
                self.step_or_plan(&sources, ranks, wanted)
            }?;
            trial.magnitudes.check_finite()?;
            self.present.planned.iter().try_for_each(|planned| check_overlaps(&planned.overlaps, atoms, wanted))?;
            Some(trial)
        };
        let verdict = self.trial.and_then(|trial| trial.verdict);
        self.present.plan.is_outgrown =
            is_frozen && verdict.is_some_and(|reason| !matches!(reason, Reason::Slack | Reason::ClashIsOver));
        Ok(())
    }

    /// Hands out the results of the last evaluation.
    pub fn deliver(&self, atoms: &Atoms, request: &mut Request) -> Summary {
        let found = self.trial.map(|trial| trial.found).unwrap_or_default();
        found.deliver(atoms, &self.outputs, self.options.coulomb_constant(), request)
    }

    /// Makes this plan and all later ones for a tighter `tolerance`. There have to be charges.
    pub fn tighten(&mut self, atoms: &Atoms, ranks: Ranks, tolerance: f64) -> Result<()> {
        self.plan_again(atoms, ranks, self.present.history.tightened(tolerance))
    }

    fn plan_again(&mut self, atoms: &Atoms, ranks: Ranks, history: History) -> Result<()> {
        self.present.replace(Planning::new(atoms, ranks, &self.options, history, &mut self.outputs)?);
        Ok(())
    }

    fn step_or_plan(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted) -> Result<Trial> {
        let (Planning { planned, plan, history }, atoms, mut reason) =
            (&mut *self.present, &sources.atoms, Reason::Geometry);
        // Whatever goes wrong with the present plan, planning either finds the cause or a way around it.
        if let Some(planned) = planned
            && planned.baseline.suits(&atoms.cell)
            && (atoms.dipoles.is_empty() || planned.baseline.has_dipoles())
            && planned.overlaps.persist(atoms)
            && let Ok(trial) = planned.try_step(sources, ranks, (wanted, &self.options), &mut self.outputs)
        {
            // No new plan helps fixed parameters that miss the tolerance already.
            let has_errors_anyway = !plan.was_within_tolerance() && trial.magnitudes.is_finite;
            let Some(found) = history.decide(trial.verdict, &self.options).filter(|_| !has_errors_anyway) else {
                history.age += 1;
                return Ok(trial);
            };
            reason = found;
        }
        self.plan_again(atoms, ranks, self.present.history.next(reason))?;
        let planned = self.present.planned.as_mut().expect("there are charges");
        let sources = sources_of(atoms, ranks.communicator(), Some(planned.baseline.planned_spacing()))?;
        planned.try_step(&sources, ranks, (wanted, &self.options), &mut self.outputs)
    }

    fn step_frozen(&mut self, sources: &Sources, ranks: Ranks, wanted: Wanted) -> Result<Trial> {
        let (atoms, refuse) =
            (&sources.atoms, |cause| Err(Error::invalid("plan", format!("it is frozen, and was made {cause}"))));
        let Some(planned) = &mut self.present.planned else { return refuse("for a system without charges") };
        if !planned.baseline.has_periodicity_of(&atoms.cell) {
            return refuse("for other periodic axes");
        } else if !atoms.dipoles.is_empty() && !planned.baseline.has_dipoles() {
            return refuse("without dipoles");
        }
        let mut try_step =
            |planned: &mut Planned| planned.try_step(sources, ranks, (wanted, &self.options), &mut self.outputs);
        let trial = planned.overlaps.persist(atoms).then(|| try_step(planned)).transpose()?;
        if let Some(trial) = trial.filter(|trial| trial.magnitudes.is_finite) {
            return Ok(trial);
        }
        // Atoms have come to share a spot, or have left one. That changes the excluded pairs, and not the plan.
        let found =
            ranks.by_domain(atoms, |atoms, pairs, ids| Overlaps::find(atoms, pairs, ids, ranks.communicator()))?;
        check_overlaps(&found, atoms, wanted)?;
        planned.overlaps.replace(found);
        planned.sum.engine.discard_neighbours();
        try_step(planned)
    }

    /// Makes the evaluations at this `geometry` final.
    pub fn commit(&mut self, geometry: &Geometry) {
        if self.committed.take().is_some() {
            self.present.commit();
            self.present.planned.iter_mut().for_each(|planned| planned.commit(geometry));
        }
    }

    pub fn roll_back(&mut self, ranks: Ranks) {
        if let Some(committed) = self.committed.take() {
            self.present.roll_back();
            (self.present.history.age, self.present.plan.is_outgrown) = committed;
            self.present.planned.iter_mut().for_each(|planned| planned.roll_back(ranks));
        }
    }

    /// Keeps the plan for other atoms, unless it `has_wider_clouds`. If it fails, nothing has changed.
    pub fn replace_atoms(&mut self, atoms: &Atoms, ranks: Ranks, has_wider_clouds: bool) -> Result<()> {
        check_room_for(atoms.len() as f64, 0.0, ranks.communicator())?;
        Sources::new(atoms, ranks.communicator())?;
        check_system(atoms, ranks, &self.options)?;
        let Planning { planned, plan, .. } = &mut *self.present;
        let only_width = planned.as_ref().and_then(|planned| planned.only_width);
        let has_other_clouds = has_wider_clouds
            || only_width.is_some_and(|width| !atoms.has_equal_clouds() || atoms.widest_pair() != width);
        if has_other_clouds && plan.frozen {
            return Err(Error::invalid("plan", "it is frozen, and was made for Gaussian charges of other widths"));
        }
        planned.take_if(|_| has_other_clouds);
        planned.iter_mut().for_each(Planned::forget_atoms);
        Ok(())
    }

    /// The nanoseconds of a step, roughly.
    pub fn cost(&self) -> f64 {
        self.plan().candidates.first().map_or(0.0, |chosen| 1e9 * chosen.modelled_seconds)
    }

    pub fn freeze(&mut self, frozen: bool) {
        self.present.plan.frozen = frozen;
        self.present.planned.iter_mut().for_each(|planned| planned.sum.engine.freeze(frozen));
    }

    pub fn discard_neighbours(&mut self) {
        self.present.planned.iter_mut().for_each(|planned| planned.sum.engine.discard_neighbours());
    }

    pub fn origin(&mut self) -> Option<Origin> {
        self.present.planned.as_mut()?.origin()
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        let planned = self.present.planned.iter();
        planned.filter_map(|planned| planned.sum.engine.stage_times()).flat_map(|times| times.by_stage())
    }
}

/// The potential and the field are infinite at an uncharged atom that lies on a charge.
fn check_overlaps(overlaps: &Overlaps, atoms: &Atoms, wanted: Wanted) -> Result<()> {
    if wanted.potentials || wanted.fields || wanted.gradients { overlaps.check_potentials(atoms) } else { Ok(()) }
}

/// A state that is made when it is first needed.
#[derive(Default)]
pub(super) struct LazyState(Undoable<Option<Box<State>>>);

impl LazyState {
    pub fn get_or_make(&mut self, make: impl FnOnce() -> Result<State>) -> Result<&mut State> {
        if self.0.is_none() {
            self.0.replace(Some(Box::new(make()?)));
        }
        Ok(self.get().expect("it was just made"))
    }

    pub fn get(&mut self) -> Option<&mut State> {
        self.0.as_deref_mut()
    }

    pub fn commit(&mut self, geometry: &Geometry) {
        self.0.commit();
        self.get().into_iter().for_each(|state| state.commit(geometry));
    }

    pub fn roll_back(&mut self, ranks: Ranks) {
        self.0.roll_back();
        self.get().into_iter().for_each(|state| state.roll_back(ranks));
    }
}

impl From<State> for LazyState {
    fn from(state: State) -> Self {
        Self(Undoable::new(Some(Box::new(state))))
    }
}
