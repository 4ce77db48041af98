//! The term as the user gives it.

use std::collections::BTreeMap;

use pme::ScaledPair;

use super::law::Law;
use crate::Modifier;

/// The terms pᵢpⱼ U(r) of all pairs and images, with a [`Law`] U and a cutoff for each pair of types.
///
/// Types that have no law with each other do not interact. Atoms that have none at all cost nothing, and neither do
/// the pairs within a solvent that only meets a solute.
#[derive(Clone, Debug)]
#[must_use]
pub struct PairLaws {
    pub(super) name: String,
    pub(super) types: Vec<usize>,
    /// With their cutoffs, by the lower type and the higher.
    pub(super) laws: BTreeMap<[usize; 2], (Law, f64)>,
    pub(super) factors: Option<Vec<f64>>,
    pub(super) modifier: Modifier,
    pub(super) has_tail: bool,
    pub(super) pairs: Option<Vec<ScaledPair>>,
}

impl PairLaws {
    /// One type for each atom, and no laws yet.
    pub fn new(types: &[usize]) -> Self {
        let (name, laws, factors, modifier, has_tail, pairs) = Default::default();
        Self { name, types: types.to_vec(), laws, factors, modifier, has_tail, pairs }
    }

    /// The types `a` and `b`, in either order, have this `law` below `cutoff`, in place of any that they had.
    pub fn between(mut self, a: usize, b: usize, law: Law, cutoff: f64) -> Self {
        self.laws.insert([a.min(b), a.max(b)], (law, cutoff));
        self
    }

    /// The factor p of each atom, such as its charge in a screened Coulomb law. By default all are one.
    pub fn factors(self, factors: &[f64]) -> Self {
        Self { factors: Some(factors.to_vec()), ..self }
    }

    /// Terms of different names act side by side in one solver, and each may have
    /// [positions of its own](pme::Solver::set_term_positions). The default name is empty, as for Lennard-Jones terms.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// How each law ends at its cutoff. By default it is cut off as it is. The force switches are not supported.
    pub fn modifier(self, modifier: Modifier) -> Self {
        Self { modifier, ..self }
    }

    /// Adds to energy and virial all that the cutoffs and the modifier take from a uniform fluid. It needs a bulk cell,
    /// and laws that fall faster than r⁻³ and do not vary.
    pub fn tail_correction(self, has_tail: bool) -> Self {
        Self { has_tail, ..self }
    }

    /// Scales or excludes these pairs. By default the scaled pairs of the solver's charges apply.
    pub fn scaled_pairs(self, pairs: &[ScaledPair]) -> Self {
        Self { pairs: Some(pairs.to_vec()), ..self }
    }
}
