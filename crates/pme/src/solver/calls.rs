//! The one path of a solver's calls, on one machine or many: check, compute every sum, and then commit or roll back.

use pme_core::{Atoms, Feature, Features, Result, Wanted};
use pme_math::linalg::Vec3;

use super::delivery::add_external;
use super::derivative::Refined;
use super::equilibration::Equilibrator;
use super::state::{LazyState, State};
use super::terms::Terms;
use crate::ranks::{Label, Ranks};
use crate::term::{AddedTerms, Host};
use crate::{Derivative, Direction, Equilibrium, FreeCharges, Options, Request, Summary};

/// All sums of a solver.
pub(super) struct Calls {
    pub charges: State,
    pub terms: Terms,
    /// Plans beside that of the charges, so that a call which needs more changes nothing for the others.
    gradients: LazyState,
    refined: Refined,
    pub equilibrator: Equilibrator,
    /// The column of dipoles that field gradients take.
    zeros: Vec<Vec3>,
}

impl Calls {
    pub fn new(atoms: &Atoms, ranks: Ranks, options: Options) -> Result<Self> {
        let (terms, gradients, refined, equilibrator, zeros) = Default::default();
        Ok(Self { charges: State::new(atoms, ranks, options)?, terms, gradients, refined, equilibrator, zeros })
    }

    /// Computes what is `wanted`, which on many ranks is what any of them requests.
    pub fn step(&mut self, atoms: &Atoms, ranks: Ranks, wanted: Wanted, request: Request) -> Result<Summary> {
        self.transaction(atoms, ranks, Features::of(&[(Feature::FieldGradients, wanted.gradients)]), |calls| {
            calls.charges.evaluate(atoms, ranks, of_own_plan(atoms, wanted))?;
            calls.complete(atoms, ranks, wanted, request)
        })
    }

    pub fn derivative(&mut self, atoms: &Atoms, ranks: Ranks, direction: &Direction) -> Result<Derivative> {
        self.transaction(atoms, ranks, Feature::Derivative.into(), |calls| {
            let mut derivative = calls.refined.differentiate(&mut calls.charges, atoms, ranks, direction)?;
            calls
                .charges
                .options
                .external_field
                .into_iter()
                .for_each(|field| field.add_change(atoms, direction, &mut derivative));
            Ok(derivative)
        })
    }

    pub fn equilibrate(
        &mut self,
        given: &Atoms,
        ranks: Ranks,
        free: &FreeCharges,
        (wanted, request): (Wanted, Request),
        charges: &mut Vec<f64>,
    ) -> Result<Equilibrium> {
        let features = Features::of(&[(Feature::FieldGradients, wanted.gradients)]) | Feature::Equilibration;
        self.transaction(given, ranks, features, |calls| {
            let solution = calls.equilibrator.solve(
                &mut calls.charges,
                (given, ranks),
                free,
                of_own_plan(given, wanted),
                charges,
            )?;
            let mut atoms = *given;
            atoms.charges = charges;
            let summary = calls.complete(&atoms, ranks, wanted, request)?;
            Ok(calls.equilibrator.accept(solution, summary))
        })
    }

    /// Once the charges have been evaluated, computes the other sums. If none fails, it fills the `request`.
    fn complete(&mut self, atoms: &Atoms, ranks: Ranks, wanted: Wanted, mut request: Request) -> Result<Summary> {
        let mut is_within = self.terms.compute(atoms, ranks, wanted)?;
        if wanted.gradients && atoms.dipoles.is_empty() {
            let (mut polar, mut own) =
                (*atoms, Request { field_gradients: request.field_gradients.take(), ..Request::new() });
            self.zeros.resize(atoms.len(), [0.0; 3]);
            polar.dipoles = &self.zeros;
            let state = self.gradients.get_or_make(|| State::new(&polar, ranks, self.charges.options.clone()))?;
            state.evaluate(&polar, ranks, own.wanted(atoms.len())?)?;
            state.deliver(&polar, &mut own);
            is_within &= state.plan().keeps_tolerance();
        }
        self.charges.present.plan.is_outgrown |= !is_within;
        let mut summary = self.charges.deliver(atoms, &mut request);
        self.terms.deliver(&mut request, &mut summary);
        if let Some(field) = self.charges.options.external_field {
            add_external(
                field,
                atoms,
                (wanted.energy || wanted.virial, ranks.communicator()),
                &mut request,
                &mut summary,
            );
        }
        Ok(Summary { keeps_tolerance: self.charges.plan().keeps_tolerance(), ..summary })
    }

    /// Refuses what does not combine with the `features` of a call, and then keeps all that its `work` changes or none of it.
    fn transaction<R>(
        &mut self,
        atoms: &Atoms,
        ranks: Ranks,
        features: Features,
        work: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        (features | self.charges.options.features() | self.terms.features() | Features::of_atoms(atoms)).check()?;
        let (outcome, geometry) = (work(self), atoms.geometry());
        let beside = self.refined.plans().chain([&mut self.gradients]);
        if outcome.is_ok() {
            self.charges.commit(&geometry);
            self.terms.commit(&geometry);
            self.equilibrator.commit();
            beside.for_each(|state| state.commit(&geometry));
        } else {
            self.charges.roll_back(ranks);
            self.terms.roll_back(ranks);
            self.equilibrator.roll_back();
            beside.for_each(|state| state.roll_back(ranks));
        }
        outcome
    }

    /// Keeps the plan of the charges for other atoms, unless it `has_wider_clouds`. If it fails, nothing has changed.
    pub fn replace_atoms(&mut self, atoms: &Atoms, ranks: Ranks, has_wider_clouds: bool) -> Result<()> {
        self.charges.replace_atoms(atoms, ranks, has_wider_clouds)?;
        self.terms.outdate();
        (self.gradients, self.refined, self.equilibrator) = Default::default();
        Ok(())
    }

    /// Adds terms for so many `atoms` on this rank, in place of any of their name. Returns their slot and their labels.
    pub fn add(&mut self, terms: &dyn AddedTerms, atoms: usize, ranks: Ranks) -> Result<(usize, Vec<Label>)> {
        let slot = self.terms.slot_of(terms.name());
        let mut built = terms.build(Host { atoms, ranks, slot, options: &self.charges.options })?;
        built.terms.iter_mut().for_each(|term| term.freeze(self.charges.plan().frozen));
        let labels = std::mem::take(&mut built.labels);
        self.terms.insert(terms.name(), built);
        Ok((slot, labels))
    }

    /// The nanoseconds of a step, roughly.
    pub fn cost(&mut self) -> f64 {
        self.charges.cost() + self.terms.each().map(|term| term.cost()).sum::<f64>()
    }

    pub fn freeze(&mut self, frozen: bool) {
        self.charges.freeze(frozen);
        self.terms.each().for_each(|term| term.freeze(frozen));
    }

    pub fn discard_neighbours(&mut self) {
        self.charges.discard_neighbours();
        self.terms.each().for_each(|term| term.discard_neighbours());
    }
}

/// A plan that was made without dipoles is not accurate enough for field gradients.
fn of_own_plan(atoms: &Atoms, mut wanted: Wanted) -> Wanted {
    wanted.gradients &= !atoms.dipoles.is_empty();
    wanted
}
