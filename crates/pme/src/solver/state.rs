//! The step that serves one machine and many: try the plan, ask the monitor, and plan again if it says so.

use std::mem::replace;
use std::time::Duration;

use pme_core::{Atoms, Error, Field, Result};

use super::added::Added;
use super::history::History;
use super::planned::{Planned, Trial, check_system, plan_without_charges, short_range_for_any_system, sources_of};
use crate::addition::{AddedTerms, Host, Settings};
use crate::engine::Sources;
use crate::estimate::{Overlaps, check_room_for};
use crate::monitor::Reason;
use crate::quantity::Asked;
use crate::ranks::{Label, Ranks};
use crate::{Options, Plan, Request, Stage, Summary};

pub(super) struct State {
    pub options: Options,
    pub history: History,
    pub plan: Plan,
    /// There is none until there have been charges.
    pub planned: Option<Planned>,
    /// What `tighten` has replaced, until `end_tightening`.
    untightened: Option<Box<(Option<Planned>, Plan, History)>>,
    /// The last results, in the caller's order and reduced units.
    pub fields: Vec<Field>,
    pub added: Added,
}

impl State {
    pub fn new(atoms: &Atoms, ranks: Ranks, options: Options) -> Result<Self> {
        check_room_for(atoms.len() as f64, 0.0, ranks.communicator())?;
        let (sources, mut history) = (sources_of(atoms, ranks, None)?, History::default());
        let mut fields = vec![[0.0; 4]; atoms.len()];
        let (planned, plan) = if sources.rms > 0.0 {
            let (planned, plan) = Planned::new(&sources, ranks, &options, &mut history, &mut fields)?;
            (Some(planned), plan)
        } else {
            check_system(&sources, ranks, &options)?;
            let cutoff = options.cutoff.filter(|_| options.long_range_only);
            history.short_range = cutoff.map(|cutoff| short_range_for_any_system(&options, cutoff)).transpose()?;
            (None, plan_without_charges(&options, &history))
        };
        Ok(Self { options, history, plan, planned, untightened: None, fields, added: Added::Nothing })
    }

    /// Computes what is `asked` for, which on many ranks is what any of them requests.
    pub fn step(&mut self, atoms: &Atoms, ranks: Ranks, asked: &Asked, request: Request) -> Result<Summary> {
        let trial = self.evaluate(atoms, ranks, asked)?;
        Ok(self.deliver(atoms, ranks, asked, trial.as_ref(), request))
    }

    /// The part of a step that can fail. It leaves the results in `fields`. Without charges there is no trial.
    pub fn evaluate(&mut self, atoms: &Atoms, ranks: Ranks, asked: &Asked) -> Result<Option<Trial>> {
        self.added.check(atoms, asked)?;
        let sources =
            sources_of(atoms, ranks, self.planned.as_ref().map(|planned| planned.baseline.planned_spacing()))?;
        let trial = if sources.rms == 0.0 {
            check_system(&sources, ranks, &self.options)?;
            self.added.compute(atoms, ranks, asked)?;
            self.fields.fill([0.0; 4]);
            self.plan.is_outgrown = false;
            None
        } else {
            let outcome = if self.plan.frozen {
                self.step_frozen(&sources, ranks, asked)
            } else {
                self.step_or_plan(&sources, ranks, asked)
            };
            Some(
                outcome
                    .inspect_err(|_| self.planned.iter_mut().for_each(|planned| planned.roll_back(&sources, ranks)))?,
            )
        };
        self.plan.is_outgrown |= self.added.needed_for(asked).is_some_and(|terms| !terms.keeps_tolerance());
        Ok(trial)
    }

    /// Hands out the results of the last evaluation.
    pub fn deliver(
        &mut self,
        atoms: &Atoms,
        ranks: Ranks,
        asked: &Asked,
        trial: Option<&Trial>,
        mut request: Request,
    ) -> Summary {
        let extras = self.planned.as_ref().zip(trial).map(|(planned, _)| planned.engine.extras());
        let (constant, totals) = (self.options.coulomb_constant(), trial.map(|trial| trial.totals).unwrap_or_default());
        let mut summary = request.deliver(constant, atoms, &self.fields, extras, &totals, &self.plan);
        self.added.deliver(asked, &mut request, &mut summary);
        if let Some(field) = self.options.external_field {
            let needs_sums = asked.quantities.energy || asked.quantities.virial;
            request.add_external(field, atoms, (needs_sums, ranks.communicator()), &mut summary);
        }
        summary
    }

    /// Makes this plan and all later ones for a tighter `tolerance`, unless that fails. There have to be charges.
    pub fn tighten(&mut self, atoms: &Atoms, ranks: Ranks, tolerance: f64) -> Result<()> {
        let (mut history, sources) = (self.history.tightened(tolerance), &sources_of(atoms, ranks, None)?);
        let (planned, plan) = Planned::new(sources, ranks, &self.options, &mut history, &mut self.fields)?;
        let before =
            (self.planned.replace(planned), replace(&mut self.plan, plan), replace(&mut self.history, history));
        self.untightened.get_or_insert_with(|| Box::new(before));
        Ok(())
    }

    /// Keeps the tighter plan, or goes back to the one before, so that a failed call does not slow all later ones.
    pub fn end_tightening(&mut self, is_kept: bool) {
        if let Some(before) = self.untightened.take().filter(|_| !is_kept) {
            (self.planned, self.plan, self.history) = *before;
        }
    }

    fn step_or_plan(&mut self, sources: &Sources, ranks: Ranks, asked: &Asked) -> Result<Trial> {
        let (atoms, mut reason) = (&sources.atoms, Reason::Geometry);
        // Whatever goes wrong with the present plan, planning either finds the cause or a way around it.
        if let Some(planned) = &mut self.planned
            && planned.baseline.suits(&atoms.cell)
            && (atoms.dipoles.is_empty() || planned.baseline.has_dipoles())
            && planned.overlaps.persist(atoms)
            && let Ok(trial) = planned.try_step(sources, ranks, asked, &mut self.fields)
        {
            // No new plan helps fixed parameters that miss the tolerance already.
            let has_errors_anyway = !self.plan.was_within_tolerance() && trial.magnitudes.is_finite;
            match self.history.decide(trial.verdict, &self.options).filter(|_| !has_errors_anyway) {
                Some(found) => reason = found,
                None => {
                    accept(planned, &mut self.added, sources, ranks, asked, &trial)?;
                    (self.history.age, self.plan.is_outgrown) = (self.history.age + 1, false);
                    return Ok(trial);
                }
            }
        }
        let (mut history, sources) = (self.history.next(reason), &sources_of(atoms, ranks, None)?);
        let (mut planned, plan) = Planned::new(sources, ranks, &self.options, &mut history, &mut self.fields)?;
        let trial = planned.try_step(sources, ranks, asked, &mut self.fields)?;
        accept(&mut planned, &mut self.added, sources, ranks, asked, &trial)?;
        (self.planned, self.plan, self.history) = (Some(planned), plan, history);
        Ok(trial)
    }

    fn step_frozen(&mut self, sources: &Sources, ranks: Ranks, asked: &Asked) -> Result<Trial> {
        let (atoms, refuse) =
            (&sources.atoms, |cause| Err(Error::invalid("plan", format!("it is frozen, and was made {cause}"))));
        let Some(planned) = &mut self.planned else { return refuse("for a system without charges") };
        if !planned.baseline.has_periodicity_of(&atoms.cell) {
            return refuse("for other periodic axes");
        } else if !atoms.dipoles.is_empty() && !planned.baseline.has_dipoles() {
            return refuse("without dipoles and field gradients");
        }
        let trial = planned.overlaps.persist(atoms).then(|| planned.try_step(sources, ranks, asked, &mut self.fields));
        let trial = match trial.transpose()?.filter(|trial| trial.magnitudes.is_finite) {
            Some(trial) => accept(planned, &mut self.added, sources, ranks, asked, &trial).map(|()| trial)?,
            // Atoms have come to share a spot, or have left one. That changes the excluded pairs, and not the plan.
            None => {
                let found = ranks
                    .by_domain(atoms, |atoms, pairs, ids| Overlaps::find(atoms, pairs, ids, ranks.communicator()))?;
                check_overlaps(&found, sources, asked)?;
                let earlier = replace(&mut planned.overlaps, found);
                planned.engine.discard_neighbours();
                let trial = planned.try_step(sources, ranks, asked, &mut self.fields);
                let trial = trial
                    .and_then(|trial| accept(planned, &mut self.added, sources, ranks, asked, &trial).map(|()| trial));
                trial.inspect_err(|_| planned.overlaps = earlier)?
            }
        };
        self.plan.is_outgrown = trial.verdict.is_some_and(|reason| reason != Reason::Slack);
        Ok(trial)
    }

    /// Keeps the plan for other atoms, unless it `has_wider_clouds`. If it fails, nothing has changed.
    pub fn replace_atoms(&mut self, atoms: &Atoms, ranks: Ranks, has_wider_clouds: bool) -> Result<()> {
        check_room_for(atoms.len() as f64, 0.0, ranks.communicator())?;
        check_system(&Sources::new(atoms, ranks.communicator())?, ranks, &self.options)?;
        let only_width = self.planned.as_ref().and_then(|planned| planned.only_width);
        let has_other_clouds = has_wider_clouds
            || only_width.is_some_and(|width| !atoms.has_equal_clouds() || atoms.widest_pair() != width);
        if has_other_clouds && self.plan.frozen {
            return Err(Error::invalid("plan", "it is frozen, and was made for Gaussian charges of other widths"));
        } else if has_other_clouds {
            self.planned = None;
        }
        self.planned.iter_mut().for_each(Planned::forget_atoms);
        self.fields.resize(atoms.len(), [0.0; 4]);
        self.added.outdate();
        Ok(())
    }

    /// Replaces the added terms by those for so many `atoms` on this rank, and returns their labels.
    pub fn add(&mut self, terms: &dyn AddedTerms, atoms: usize, ranks: Ranks) -> Result<Vec<Label>> {
        let (mut addition, labels) = terms.build(Host { atoms, ranks, settings: Settings::of(&self.options) })?;
        addition.freeze(self.plan.frozen);
        self.added = Added::Terms(addition);
        Ok(labels)
    }

    /// The nanoseconds of a step, roughly.
    pub fn cost(&mut self) -> f64 {
        self.plan.candidates.first().map_or(0.0, |chosen| 1e9 * chosen.modelled_seconds)
            + self.added.terms().map_or(0.0, |terms| terms.cost())
    }

    pub fn freeze(&mut self, frozen: bool) {
        self.plan.frozen = frozen;
        self.planned.iter_mut().for_each(|planned| planned.engine.freeze(frozen));
        self.added.terms().into_iter().for_each(|terms| terms.freeze(frozen));
    }

    pub fn discard_neighbours(&mut self) {
        self.planned.iter_mut().for_each(|planned| planned.engine.discard_neighbours());
        self.added.terms().into_iter().for_each(|terms| terms.discard_neighbours());
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.planned.iter().filter_map(|planned| planned.engine.stage_times()).flat_map(|times| times.by_stage())
    }
}

/// Makes a step final, unless its results cannot be given out.
fn accept(
    planned: &mut Planned,
    added: &mut Added,
    sources: &Sources,
    ranks: Ranks,
    asked: &Asked,
    trial: &Trial,
) -> Result<()> {
    trial.magnitudes.check_finite()?;
    check_overlaps(&planned.overlaps, sources, asked)?;
    added.compute(&sources.atoms, ranks, asked)?;
    planned.commit(sources, trial);
    Ok(())
}

fn check_overlaps(overlaps: &Overlaps, sources: &Sources, asked: &Asked) -> Result<()> {
    if asked.looks_at_uncharged_atoms() { overlaps.check_potentials(&sources.atoms) } else { Ok(()) }
}
