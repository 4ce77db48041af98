//! The checked law of the pairs within the cutoff.

use pme::ranks::Label;
use pme_math::Radial;

use crate::Modifier;
use crate::parameters::Parameters;
use crate::tail::Tail;

pub(crate) struct Model {
    pub parameters: Parameters,
    pub cutoff: f64,
    /// In cutoffs.
    pub modifier: Modifier,
    pub tail: Option<Tail>,
}

impl Model {
    /// The law of two atoms in the solver's units, continued past the cutoff.
    pub fn law(&self, pair: [&Label; 2], r: f64) -> Radial {
        let law = self.modifier.at(self.parameters.between(pair), r / self.cutoff).times(self.parameters.depth);
        Radial::new(law.potential, law.field_over_r / (self.cutoff * self.cutoff))
    }
}
