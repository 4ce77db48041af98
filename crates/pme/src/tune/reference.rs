//! The results of a tighter scheme, against which others are measured.

use pme_core::communicator::Communicator;
use pme_core::{Outputs, Totals};
use pme_math::linalg;

use crate::engine::Sources;
use crate::estimate::Magnitudes;
use crate::quantity::PerQuantity;

pub(super) struct Reference {
    pub outputs: Outputs,
    pub totals: Totals,
    pub magnitudes: Magnitudes,
    /// What its mesh showed, or zero.
    pub coherence: f64,
    /// The reference's own estimated force error.
    pub error: f64,
    pub is_single: bool,
    pub is_direct: bool,
}

impl Reference {
    /// The errors of other results, for a mean squared charge of one.
    pub fn errors_of(
        &self,
        sources: &Sources,
        outputs: &Outputs,
        totals: &Totals,
        ranks: &dyn Communicator,
    ) -> PerQuantity {
        let mut squares = [0.0; 3];
        for (atom, (found, exact)) in outputs.fields.iter().zip(&self.outputs.fields).enumerate() {
            let force = linalg::sub(outputs.force(&sources.atoms, atom), self.outputs.force(&sources.atoms, atom));
            let force = force.map(|component| component / sources.rms / sources.rms);
            let [x, y, z, potential] = [0, 1, 2, 3].map(|k| ((found[k] - exact[k]) / sources.rms).powi(2));
            let terms = [linalg::dot(force, force), x + y + z, potential];
            squares = std::array::from_fn(|k| squares[k] + terms[k]);
        }
        let [force, field, potential] = ranks.summed(squares).map(|sum| (sum / sources.count as f64).sqrt());
        let error = |found: f64, exact: f64| {
            let error = (found - exact).abs() / sources.rms.powi(2);
            if error.is_nan() { f64::INFINITY } else { error }
        };
        let components = totals.virial.as_flattened().iter().zip(self.totals.virial.as_flattened());
        let virial = components.map(|(&found, &exact)| error(found, exact)).fold(0.0, f64::max);
        PerQuantity { force, field, potential, energy: error(totals.terms.total(), self.totals.terms.total()), virial }
    }
}
