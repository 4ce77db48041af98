//! The step that serves one machine and many: try the plan, ask the monitor, and plan again if it says so.

use std::time::Duration;

use pme_core::{Atoms, Error, Field, Result, Totals, linalg};

use super::history::History;
use super::planned::{Planned, Trial, check_system, plan_without_charges, short_range_for_any_system};
use crate::addition::Addition;
use crate::engine::Sources;
use crate::estimate::{Overlaps, check_room_for};
use crate::monitor::Reason;
use crate::quantity::PerQuantity;
use crate::ranks::Ranks;
use crate::{Options, Plan, Request, Stage, Summary};

pub(super) struct State {
    pub options: Options,
    pub history: History,
    pub plan: Plan,
    /// There is none until there have been charges.
    pub planned: Option<Planned>,
    /// The last results, in the caller's order and reduced units.
    pub fields: Vec<Field>,
    pub addition: Option<Box<dyn Addition>>,
}

impl State {
    pub fn new(atoms: &Atoms, ranks: Ranks, options: Options) -> Result<Self> {
        check_room_for(atoms.len() as f64, 0.0, ranks.communicator())?;
        let (sources, mut history) = (Sources::new(atoms, ranks.communicator())?, History::default());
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
        Ok(Self { options, history, plan, planned, fields, addition: None })
    }

    /// Computes what is `asked` for, which on many ranks is what any of them requests.
    pub fn step(
        &mut self,
        atoms: &Atoms,
        ranks: Ranks,
        asked: &PerQuantity<bool>,
        mut request: Request,
    ) -> Result<Summary> {
        let sources = Sources::new(atoms, ranks.communicator())?;
        let totals = if sources.rms == 0.0 {
            check_system(&sources, ranks, &self.options)?;
            compute_addition(&mut self.addition, atoms, asked)?;
            self.fields.fill([0.0; 4]);
            self.plan.is_outgrown = false;
            Totals::default()
        } else {
            let outcome = if self.plan.frozen {
                self.step_frozen(&sources, ranks, asked)
            } else {
                self.step_or_plan(&sources, ranks, asked)
            };
            outcome.inspect_err(|_| self.planned.iter_mut().for_each(|planned| planned.roll_back(&sources, ranks)))?
        };
        let addition = self.addition.as_deref().filter(|_| needs_addition(asked));
        self.plan.is_outgrown |= addition.is_some_and(|addition| !addition.keeps_tolerance());
        let mut summary =
            request.deliver(self.options.coulomb_constant(), atoms.charges, &self.fields, &totals, &self.plan);
        if let Some(addition) = addition {
            deliver_addition(addition, &mut request, &mut summary);
        }
        Ok(summary)
    }

    fn step_or_plan(&mut self, sources: &Sources, ranks: Ranks, asked: &PerQuantity<bool>) -> Result<Totals> {
        let (atoms, mut reason) = (&sources.atoms, Reason::Geometry);
        // Whatever goes wrong with the present plan, planning either finds the cause or a way around it.
        if let Some(planned) = &mut self.planned
            && planned.baseline.suits(&atoms.cell)
            && planned.overlaps.persist(atoms)
            && let Ok(trial) = planned.try_step(sources, ranks, asked, &mut self.fields)
        {
            // No new plan helps fixed parameters that miss the tolerance already.
            let has_errors_anyway = !self.plan.was_within_tolerance() && trial.magnitudes.is_finite;
            match self.history.decide(trial.verdict, &self.options).filter(|_| !has_errors_anyway) {
                Some(found) => reason = found,
                None => {
                    accept(planned, &mut self.addition, sources, asked, &trial)?;
                    (self.history.age, self.plan.is_outgrown) = (self.history.age + 1, false);
                    return Ok(trial.totals);
                }
            }
        }
        let mut history = self.history.next(reason);
        let (mut planned, plan) = Planned::new(sources, ranks, &self.options, &mut history, &mut self.fields)?;
        let trial = planned.try_step(sources, ranks, asked, &mut self.fields)?;
        accept(&mut planned, &mut self.addition, sources, asked, &trial)?;
        (self.planned, self.plan, self.history) = (Some(planned), plan, history);
        Ok(trial.totals)
    }

    fn step_frozen(&mut self, sources: &Sources, ranks: Ranks, asked: &PerQuantity<bool>) -> Result<Totals> {
        let (atoms, refuse) =
            (&sources.atoms, |cause| Err(Error::invalid("plan", format!("it is frozen, and was made {cause}"))));
        let Some(planned) = &mut self.planned else { return refuse("for a system without charges") };
        if !planned.baseline.has_periodicity_of(&atoms.cell) {
            return refuse("for other periodic axes");
        }
        let trial = planned.overlaps.persist(atoms).then(|| planned.try_step(sources, ranks, asked, &mut self.fields));
        let trial = match trial.transpose()?.filter(|trial| trial.magnitudes.is_finite) {
            Some(trial) => accept(planned, &mut self.addition, sources, asked, &trial).map(|()| trial)?,
            // Atoms have come to share a spot, or have left one. That changes the excluded pairs, and not the plan.
            None => {
                let found = ranks
                    .by_domain(atoms, |atoms, pairs, ids| Overlaps::find(atoms, pairs, ids, ranks.communicator()))?;
                check_overlaps(&found, sources, asked)?;
                let earlier = std::mem::replace(&mut planned.overlaps, found);
                planned.engine.discard_neighbours();
                let trial = planned.try_step(sources, ranks, asked, &mut self.fields);
                let trial =
                    trial.and_then(|trial| accept(planned, &mut self.addition, sources, asked, &trial).map(|()| trial));
                trial.inspect_err(|_| planned.overlaps = earlier)?
            }
        };
        self.plan.is_outgrown = trial.verdict.is_some_and(|reason| reason != Reason::Slack);
        Ok(trial.totals)
    }

    pub fn freeze(&mut self, frozen: bool) {
        self.plan.frozen = frozen;
        self.planned.iter_mut().for_each(|planned| planned.engine.freeze(frozen));
        self.addition.iter_mut().for_each(|addition| addition.freeze(frozen));
    }

    pub fn discard_neighbours(&mut self) {
        self.planned.iter_mut().for_each(|planned| planned.engine.discard_neighbours());
        self.addition.iter_mut().for_each(|addition| addition.discard_neighbours());
    }

    pub fn stage_times(&self) -> impl Iterator<Item = (Stage, Duration)> {
        self.planned.iter().filter_map(|planned| planned.engine.stage_times()).flat_map(|times| times.by_stage())
    }
}

/// Makes a step final, unless its results cannot be given out.
fn accept(
    planned: &mut Planned,
    addition: &mut Option<Box<dyn Addition>>,
    sources: &Sources,
    asked: &PerQuantity<bool>,
    trial: &Trial,
) -> Result<()> {
    trial.magnitudes.check_finite()?;
    check_overlaps(&planned.overlaps, sources, asked)?;
    compute_addition(addition, &sources.atoms, asked)?;
    planned.commit(sources, trial);
    Ok(())
}

fn check_overlaps(overlaps: &Overlaps, sources: &Sources, asked: &PerQuantity<bool>) -> Result<()> {
    if asked.looks_at_uncharged_atoms() { overlaps.check_potentials(sources.atoms.charges) } else { Ok(()) }
}

fn needs_addition(asked: &PerQuantity<bool>) -> bool {
    asked.force || asked.energy || asked.virial
}

/// This is the last part of a step that can fail, so it never has to be undone.
fn compute_addition(addition: &mut Option<Box<dyn Addition>>, atoms: &Atoms, asked: &PerQuantity<bool>) -> Result<()> {
    let addition = addition.as_mut().filter(|_| needs_addition(asked));
    addition.map_or(Ok(()), |addition| addition.compute(atoms.positions, &atoms.cell, asked.energy || asked.virial))
}

fn deliver_addition(addition: &dyn Addition, request: &mut Request, summary: &mut Summary) {
    request.force_buffer().into_iter().for_each(|forces| addition.add_forces(forces));
    if let Some(terms) = &mut summary.terms {
        terms.van_der_waals = Some(addition.sums().energy);
        summary.energy = Some(terms.total());
    }
    summary.virial.iter_mut().for_each(|virial| linalg::add_scaled(virial, 1.0, &addition.sums().virial));
}
