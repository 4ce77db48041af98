//! What a caller gets back from a step.

use pme_core::{Error, Result, Sums, Terms};
use pme_math::linalg;

use crate::{Errors, Plan, Request};

/// The results of a step that are not for single atoms. Each is there if it was asked for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The energy.
    pub energy: Option<f64>,
    /// The parts of the energy.
    pub terms: Option<Terms>,
    /// −∂E/∂ε under an affine strain ε of cell and positions. Divided by the volume, it is the pressure tensor.
    pub virial: Option<[[f64; 3]; 3]>,
    /// Whether this step kept the tolerance. Only fixed parameters and a frozen plan can make it false.
    pub keeps_tolerance: bool,
}

impl Summary {
    /// Adds `sums` to those that were asked for, with their energy in one `term`.
    pub(crate) fn add(&mut self, term: fn(&mut Terms) -> &mut Option<f64>, sums: Sums) {
        self.terms.iter_mut().for_each(|terms| *term(terms).get_or_insert_default() += sums.energy);
        self.virial.iter_mut().for_each(|virial| linalg::add_scaled(virial, 1.0, &sums.virial));
        self.energy = self.terms.map(|terms| terms.total());
    }
}

/// Every result for one configuration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Results {
    /// The energy.
    pub energy: f64,
    /// The parts of the energy.
    pub terms: Terms,
    /// −∂E/∂rᵢ
    pub forces: Vec<[f64; 3]>,
    /// ∂E/∂qᵢ
    pub potentials: Vec<f64>,
    /// −∂E/∂ε under an affine strain ε of cell and positions.
    pub virial: [[f64; 3]; 3],
    /// −∂E/∂μᵢ, if the system has dipoles.
    pub fields: Option<Vec<[f64; 3]>>,
    /// μᵢ × field, if the system has dipoles.
    pub torques: Option<Vec<[f64; 3]>>,
    /// −∇∇φ at each atom, if the system has dipoles.
    pub field_gradients: Option<Vec<[[f64; 3]; 3]>>,
    /// How they were computed.
    pub plan: Plan,
}

impl Results {
    /// Gives `step` a request for everything, with new buffers.
    pub(crate) fn of(
        atoms: usize,
        has_dipoles: bool,
        step: impl FnOnce(Request) -> Result<(Summary, Plan)>,
    ) -> Result<Self> {
        let (mut forces, mut potentials) = (vec![[0.0; 3]; atoms], vec![0.0; atoms]);
        let [mut fields, mut torques] = [(); 2].map(|()| has_dipoles.then(|| vec![[0.0; 3]; atoms]));
        let mut field_gradients = has_dipoles.then(|| vec![linalg::ZERO; atoms]);
        let (summary, plan) = step(Request {
            fields: fields.as_deref_mut(),
            torques: torques.as_deref_mut(),
            field_gradients: field_gradients.as_deref_mut(),
            ..Request::new().forces(&mut forces).potentials(&mut potentials).energy().virial()
        })?;
        let (terms, virial) = (summary.terms.unwrap_or_default(), summary.virial.unwrap_or_default());
        Ok(Self { energy: terms.total(), terms, forces, potentials, virial, fields, torques, field_gradients, plan })
    }

    /// The errors of these results against tighter ones for the same system, on the scales of the tolerance.
    pub fn errors_against(&self, exact: &Self) -> Result<Errors> {
        Error::check_length("forces", exact.forces.len(), self.forces.len())?;
        let rms = |found: &[f64], exact: &[f64]| {
            (found.iter().zip(exact).map(|(found, exact)| (found - exact).powi(2)).sum::<f64>()
                / self.forces.len().max(1) as f64)
                .sqrt()
        };
        let forces = rms(self.forces.as_flattened(), exact.forces.as_flattened());
        Ok(exact.plan.scales.relative(
            forces,
            rms(&self.potentials, &exact.potentials),
            [self.energy, exact.energy],
            [&self.virial, &exact.virial],
        ))
    }
}
