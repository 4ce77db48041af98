//! The checked law of the pairs within the cutoff.

use std::f64::consts::TAU;
use std::sync::Arc;

use pme::Precision;
use pme::ranks::Label;
use pme_core::Result;
use pme_core::communicator::Communicator;
use pme_math::Radial;

use super::kernel::Formula;
use super::parameters::Parameters;
use crate::Modifier;
use crate::sum::{AnyKernel, Batch, ExactPair, Model, Physics, Sensitivity, Tail};

/// The force scale where forces cancel, in ε/σ.
const LEAST_FORCE_SCALE: f64 = 0.1;
/// The curvature 156 c₁₂/r¹⁴ of the repulsion, over the kernel's stiffness.
const CURVATURE_PER_STIFFNESS: f64 = 26.0;
/// A bound on the rms curvature where the attraction leads, in ε/σ²: that of twelve neighbours at 1.6 σ.
const ATTRACTION_CURVATURE: f64 = 10.0;

pub(super) struct Terms {
    pub parameters: Parameters,
    pub cutoff: f64,
    /// In cutoffs.
    pub modifier: Modifier,
}

impl Terms {
    pub fn into_model(self, has_tail: bool, ranks: &dyn Communicator) -> Model {
        Model {
            count: self.parameters.count,
            listed_share: 1.0,
            cutoff: self.cutoff,
            energy_unit: self.parameters.depth,
            error_in_single_precision: if self.parameters.suits_single_precision { 0.0 } else { f64::INFINITY },
            tail: has_tail.then(|| self.tail(ranks)),
            physics: Box::new(self),
        }
    }

    fn tail(&self, ranks: &dyn Communicator) -> Tail {
        let (with_all, unit) = (self.parameters.with_all(ranks), TAU * self.parameters.depth * self.cutoff.powi(3));
        let [repulsion, attraction] = [[unit, 0.0], [0.0, unit]].map(|coefficients| self.modifier.tail(coefficients));
        let share = move |atom: &Label| {
            let [c12, c6] = with_all(atom);
            [0, 1].map(|kind| c12 * repulsion[kind] + c6 * attraction[kind])
        };
        Tail::new(Box::new(share), self.parameters.values.iter(), ranks)
    }
}

impl Physics for Terms {
    fn kernel(&self, precision: Precision) -> Result<AnyKernel> {
        Ok(match precision {
            Precision::Single => AnyKernel::Single(Arc::new(Formula::new(&self.parameters.rule, self.modifier))),
            _ => AnyKernel::Double(Arc::new(Formula::new(&self.parameters.rule, self.modifier))),
        })
    }

    fn evaluate(&self, labels: &[Label], pairs: &mut [ExactPair], _: &mut Batch) {
        for pair in pairs.iter_mut().filter(|pair| pair.distance < self.cutoff) {
            let coefficients = self.parameters.between(pair.atoms.map(|atom| &labels[atom]));
            let law = self.modifier.at(coefficients, pair.distance / self.cutoff).times(self.parameters.depth);
            pair.law = Radial::new(law.potential, law.field_over_r / (self.cutoff * self.cutoff));
        }
    }

    fn sensitivity(&self, stiffness: f64) -> Sensitivity {
        let diameter = self.parameters.diameter;
        let curvature = (CURVATURE_PER_STIFFNESS * stiffness).hypot(ATTRACTION_CURVATURE / (diameter * diameter));
        Sensitivity { curvature, least_force: LEAST_FORCE_SCALE / diameter }
    }
}
