//! Checks the user's description, and turns it into terms: the pairs with their tail, the exceptions, and the lattice sum.

use pme::domain::LocalAtoms;
use pme::ranks::Ranks;
use pme::term::{Built, Host, Term};
use pme::{AddedTerms, LatticeTerm};
use pme_core::{Error, Feature, Features, Kernel, PairTable, Result, ScaledPair};

use super::description::{Exception, LennardJones, LongRange};
use super::exceptions::{self, ExceptionTerm};
use super::model::Terms;
use super::parameters::{Parameters, Wells};
use crate::modifier::Modifier;
use crate::sum::{PairTerm, check_cutoff};

/// The attraction on the mesh is larger than the net force, and so gets only this part of the tolerance.
const MESH_SHARE: f64 = 0.3;

impl AddedTerms for LennardJones {
    fn build(&self, host: Host) -> Result<Built> {
        let (&Self { cutoff, long_range, .. }, ranks) = (self, host.ranks.communicator());
        let (modifier, wells, exceptions, features) = ranks.agree(self.check(host))?;
        if !ranks.is_same(&(cutoff, modifier, long_range, wells.shared())) {
            return Err(Error::invalid("Lennard-Jones terms", "their law or their tables differ between the ranks"));
        }
        let parameters = Parameters::new(&wells, long_range == LongRange::Mesh, ranks);
        let (labels, mut terms) = (parameters.labels(host.atoms), Vec::<Box<dyn Term>>::new());
        // Many ranks get their labels and pairs with each route.
        let mut local = LocalAtoms::labelled_on_ranks(host.slot);
        if let Ranks::One(of_charges) = host.ranks {
            let own = self.pairs.as_ref().map(|pairs| PairTable::new(host.atoms, pairs)).transpose()?;
            let pairs = exceptions::excluded_from(own.as_ref().unwrap_or(of_charges), &exceptions, host.atoms)?;
            local = LocalAtoms::labelled(&labels, &pairs);
            terms.push(Box::new(ExceptionTerm::new(exceptions)));
            if long_range == LongRange::Mesh && parameters.count > 0 {
                let unit = parameters.depth.sqrt() * cutoff.powi(3);
                let atoms =
                    (parameters.atoms.clone(), parameters.values.iter().map(|values| unit * values[2]).collect());
                terms.push(Box::new(LatticeTerm::new(Kernel::Dispersion, atoms, &pairs, host.options, MESH_SHARE)));
            }
        }
        if parameters.count > 0 {
            let model = Terms { parameters, cutoff, modifier }.into_model(long_range == LongRange::Tail, ranks);
            // The pairs come first, since they name coincident atoms as the host counts them.
            terms.insert(0, Box::new(PairTerm::new(model, local, host.options)?));
        }
        Ok(Built { terms, labels, features })
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn own_pairs(&self) -> Option<&[ScaledPair]> {
        self.pairs.as_deref()
    }
}

impl LennardJones {
    /// All that can fail on one rank alone. The modifier is in cutoffs.
    fn check(&self, host: Host) -> Result<(Modifier, Wells<'_>, Vec<Exception>, Features)> {
        check_cutoff("Lennard-Jones cutoff", self.cutoff)?;
        let (modifier, wells) = (self.modifier.in_cutoffs(self.cutoff)?, Wells::new(self, host.atoms)?);
        let features = Features::of(&[
            (Feature::LennardJonesTail, self.long_range == LongRange::Tail),
            (Feature::LennardJonesMesh, self.long_range == LongRange::Mesh),
            (Feature::Exceptions, !self.exceptions.is_empty()),
            (Feature::Ranks, matches!(host.ranks, Ranks::Many(_))),
        ]);
        // The modifier is checked here alone, since it concerns no other terms of the solver.
        let of_modifier = [
            (Feature::Switch, modifier.start().is_some()),
            (Feature::LammpsForceSwitch, matches!(modifier, Modifier::LammpsForceSwitch { .. })),
        ];
        (features | Features::of(&of_modifier)).check()?;
        Ok((modifier, wells, exceptions::checked(self, host.atoms)?, features | Feature::LennardJones))
    }
}
