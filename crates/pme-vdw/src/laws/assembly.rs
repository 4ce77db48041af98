//! Checks the user's description, and turns it into the term of its pairs.

use pme::AddedTerms;
use pme::domain::LocalAtoms;
use pme::ranks::Ranks;
use pme::term::{Built, Host};
use pme_core::{Error, Feature, Features, PairTable, Result, ScaledPair};

use super::description::PairLaws;
use super::model::Laws;
use super::truncated::Truncated;
use super::types::Types;
use crate::sum::PairTerm;

/// This keeps the squares of the factors in range.
const FACTOR_LIMIT: f64 = 1e50;

impl AddedTerms for PairLaws {
    fn build(&self, host: Host) -> Result<Built> {
        let ranks = host.ranks.communicator();
        let (laws, features) = ranks.agree(self.check(host.atoms))?;
        // Functions cannot be compared, but one value of each can.
        let sample = |law: &Truncated| (law.types, law.cutoff, law.energy(0.9 * law.cutoff) as f32);
        let samples: Vec<_> = laws.iter().filter(|_| ranks.size() > 1).map(sample).collect();
        if !ranks.is_same(&(samples, self.modifier, features)) {
            return Err(Error::invalid("pair laws", "they differ between the ranks"));
        }
        let factor = |atom: usize| self.factors.as_ref().map_or(1.0, |factors| factors[atom]);
        let of_atoms: Vec<_> = (0..host.atoms).map(|atom| (factor(atom) != 0.0).then_some(self.types[atom])).collect();
        let own_greatest = (0..host.atoms).map(|atom| factor(atom).abs()).fold(0.0, f64::max);
        let [greatest, has_factors] = ranks.greatest([own_greatest, self.factors.is_some().into()]);
        let types = Types::new(laws, &of_atoms, ranks)?;
        let labels = types.labels(&of_atoms, |atom| factor(atom) / greatest);

        // Many ranks get their labels and pairs with each route.
        let mut local = LocalAtoms::labelled_on_ranks(host.slot);
        if let Ranks::One(of_charges) = host.ranks {
            let own = self.pairs.as_ref().map(|pairs| PairTable::new(host.atoms, pairs)).transpose()?;
            local = LocalAtoms::labelled(&labels, own.as_ref().unwrap_or(of_charges));
        }
        if types.laws.is_empty() {
            return Ok(Built { terms: Vec::new(), labels, features });
        }
        Error::check_limit("the greatest factor or its inverse", greatest.max(1.0 / greatest), FACTOR_LIMIT)?;
        let laws = Laws::new(types, (has_factors > 0.0).then_some(greatest), host.options)?;
        let tail = self.has_tail.then(|| laws.tail(&labels, ranks)).transpose()?;
        let term = ranks.agree(PairTerm::new(laws.into_model(tail), local, host.options))?;
        Ok(Built { terms: vec![Box::new(term)], labels, features })
    }

    fn name(&self) -> &str {
        &self.name
    }

    fn own_pairs(&self) -> Option<&[ScaledPair]> {
        self.pairs.as_deref()
    }
}

impl PairLaws {
    /// All that can fail on one rank alone. Returns the laws that are not zero.
    fn check(&self, atoms: usize) -> Result<(Vec<Truncated>, Features)> {
        Error::check_length("types", atoms, self.types.len())?;
        if let Some(factors) = &self.factors {
            Error::check_length("factors", atoms, factors.len())?;
            if let Some(atom) = factors.iter().position(|factor| !factor.is_finite()) {
                return Err(Error::not_finite("factor", atom));
            }
        }
        if self.modifier.is_force_switch() {
            return Err(Error::unsupported("pair laws with a force switch, which is defined for Lennard-Jones terms"));
        }
        let laws = self.laws.iter().map(|(&types, (law, cutoff))| Truncated::new(types, law, *cutoff, self.modifier));
        let mut laws = laws.collect::<Result<Vec<_>>>()?;
        laws.retain(|law| !law.form.is_zero());
        let features = Features::of(&[(Feature::PairLawTail, self.has_tail)]) | Feature::PairLaws;
        // Varying laws are checked here alone, since they concern no other terms of the solver.
        (features | Features::of(&[(Feature::VaryingLaw, laws.iter().any(|law| law.form.is_varying()))])).check()?;
        Ok((laws, features))
    }
}
