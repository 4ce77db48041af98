//! What a caller asks of a step, and what it gets back.

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Error, Extras, Field, Result, Terms, Totals};
use pme_math::linalg;
use pme_threads::parallel::{self, *};

use crate::external::ExternalField;
use crate::quantity::{Asked, PerQuantity};
use crate::{Errors, Plan};

/// Atoms for one task of a pass over the results.
const CHUNK: usize = 2048;

/// The results that a step is to compute, with the caller's buffers for those that have one value for each atom.
/// If the step fails, the buffers are left as they were.
#[derive(Debug, Default)]
#[must_use]
pub struct Request<'a> {
    forces: Option<&'a mut [[f64; 3]]>,
    adds_forces: bool,
    fields: Option<&'a mut [[f64; 3]]>,
    potentials: Option<&'a mut [f64]>,
    atom_virials: Option<&'a mut [[[f64; 3]; 3]]>,
    torques: Option<&'a mut [[f64; 3]]>,
    field_gradients: Option<&'a mut [[[f64; 3]; 3]]>,
    energy: bool,
    virial: bool,
}

impl<'a> Request<'a> {
    /// Asks for nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Overwrites `forces` with −∂E/∂rᵢ.
    pub fn forces(self, forces: &'a mut [[f64; 3]]) -> Self {
        Self { forces: Some(forces), adds_forces: false, ..self }
    }

    /// Adds −∂E/∂rᵢ to `forces`.
    pub fn add_forces(self, forces: &'a mut [[f64; 3]]) -> Self {
        Self { forces: Some(forces), adds_forces: true, ..self }
    }

    /// Overwrites `fields` with the field −∇φ at each atom, which is −∂E/∂μᵢ and is defined for atoms without charge too.
    pub fn fields(self, fields: &'a mut [[f64; 3]]) -> Self {
        Self { fields: Some(fields), ..self }
    }

    /// Overwrites `potentials` with ∂E/∂qᵢ.
    pub fn potentials(self, potentials: &'a mut [f64]) -> Self {
        Self { potentials: Some(potentials), ..self }
    }

    /// Overwrites `virials` with −∂(½qᵢφᵢ)/∂ε, which gives each atom half of each of its pairs, images included. They sum
    /// to the virial. There are none with Lennard-Jones terms, dipoles or field gradients.
    pub fn atom_virials(self, virials: &'a mut [[[f64; 3]; 3]]) -> Self {
        Self { atom_virials: Some(virials), ..self }
    }

    /// Overwrites `torques` with each atom's dipole crossed with its field.
    pub fn torques(self, torques: &'a mut [[f64; 3]]) -> Self {
        Self { torques: Some(torques), ..self }
    }

    /// Overwrites `gradients` with the symmetric tensor −∇∇φ at each atom. It is within 30 tolerances of its own rms,
    /// or of k q/d³ if that is more. Even without dipoles, this costs as much as a step with them.
    pub fn field_gradients(self, gradients: &'a mut [[[f64; 3]; 3]]) -> Self {
        Self { field_gradients: Some(gradients), ..self }
    }

    /// Asks for the energy and its terms.
    pub fn energy(self) -> Self {
        Self { energy: true, ..self }
    }

    /// Asks for the virial.
    pub fn virial(self) -> Self {
        Self { virial: true, ..self }
    }

    pub(crate) fn asked(&self, atoms: usize) -> Result<Asked> {
        Error::check_length("forces", atoms, self.forces.as_ref().map_or(atoms, |forces| forces.len()))?;
        Error::check_length(
            "potentials",
            atoms,
            self.potentials.as_ref().map_or(atoms, |potentials| potentials.len()),
        )?;
        Error::check_length("fields", atoms, self.fields.as_ref().map_or(atoms, |fields| fields.len()))?;
        Error::check_length("atom virials", atoms, self.atom_virials.as_ref().map_or(atoms, |virials| virials.len()))?;
        Error::check_length("torques", atoms, self.torques.as_ref().map_or(atoms, |torques| torques.len()))?;
        Error::check_length(
            "field gradients",
            atoms,
            self.field_gradients.as_ref().map_or(atoms, |tensors| tensors.len()),
        )?;
        let field_gradients = self.field_gradients.is_some();
        let quantities = PerQuantity {
            force: self.forces.is_some(),
            field: self.fields.is_some() || self.torques.is_some() || field_gradients,
            potential: self.potentials.is_some(),
            energy: self.energy,
            virial: self.virial,
        };
        Ok(Asked { quantities, atom_virials: self.atom_virials.is_some(), field_gradients, is_equilibrating: false })
    }

    pub(crate) fn force_buffer(&mut self) -> Option<&mut [[f64; 3]]> {
        self.forces.as_deref_mut()
    }

    /// Adds the terms of an external `field` to what has been delivered. It is collective if any rank `needs_sums`.
    pub(crate) fn add_external(
        &mut self,
        field: ExternalField,
        atoms: &Atoms,
        (needs_sums, ranks): (bool, &dyn Communicator),
        summary: &mut Summary,
    ) {
        fn add_to<T>(buffer: &mut Option<&mut [T]>, add: impl Fn(&mut T, usize)) {
            buffer.iter_mut().flat_map(|values| values.iter_mut()).zip(0..).for_each(|(value, atom)| add(value, atom));
        }
        let Atoms { positions, charges, .. } = *atoms;
        add_to(&mut self.forces, |force, atom| *force = linalg::add(*force, linalg::scale(field.0, charges[atom])));
        add_to(&mut self.fields, |sum, _| *sum = linalg::add(*sum, field.0));
        add_to(&mut self.potentials, |potential, atom| *potential += field.potential_at(positions[atom]));
        add_to(&mut self.torques, |sum, atom| *sum = linalg::add(*sum, linalg::cross(atoms.dipole(atom), field.0)));
        add_to(&mut self.atom_virials, |sum, atom| {
            linalg::add_scaled(sum, charges[atom], &field.virial_of(positions[atom]))
        });
        if needs_sums {
            let sums = field.sums(atoms, ranks);
            summary.change_terms(|terms| terms.external = Some(sums.energy));
            summary.virial.iter_mut().for_each(|virial| linalg::add_scaled(virial, 1.0, &sums.virial));
        }
    }

    /// Writes results in reduced units to the caller, times the Coulomb `constant`. Without charges there are no `extras`.
    pub(crate) fn deliver(
        &mut self,
        constant: f64,
        atoms: &Atoms,
        fields: &[Field],
        extras: Option<&Extras>,
        totals: &Totals,
        plan: &Plan,
    ) -> Summary {
        let charges = atoms.charges;
        if let Some(forces) = &mut self.forces {
            let adds = self.adds_forces;
            let chunks = forces.par_chunks_mut(CHUNK).zip(fields.par_chunks(CHUNK)).zip(charges.par_chunks(CHUNK));
            parallel::for_each(chunks, move |((forces, fields), charges)| {
                for ((force, field), charge) in forces.iter_mut().zip(fields).zip(charges) {
                    let before = if adds { *force } else { [0.0; 3] };
                    *force = std::array::from_fn(|k| before[k] + constant * charge * field[k]);
                }
            });
            if let Some(extras) = extras.filter(|_| !atoms.dipoles.is_empty()) {
                parallel::for_each(forces.par_chunks_mut(CHUNK).enumerate(), |(chunk, forces)| {
                    for (force, atom) in forces.iter_mut().zip(chunk * CHUNK..) {
                        *force = linalg::add(*force, linalg::scale(extras.pull(atoms, atom), constant));
                    }
                });
            }
        }
        for (atom, (torque, &[x, y, z, _])) in
            self.torques.as_deref_mut().unwrap_or_default().iter_mut().zip(fields).enumerate()
        {
            *torque = linalg::scale(linalg::cross(atoms.dipole(atom), [x, y, z]), constant);
        }
        for (atom, out) in self.field_gradients.as_deref_mut().unwrap_or_default().iter_mut().enumerate() {
            *out = extras.map_or(linalg::ZERO, |extras| linalg::sum_of([(constant, &extras.gradients.tensor(atom))]));
        }
        if let Some(out) = &mut self.fields {
            out.iter_mut().zip(fields).for_each(|(out, field)| *out = std::array::from_fn(|k| constant * field[k]));
        }
        if let Some(potentials) = &mut self.potentials {
            parallel::for_each(
                potentials.par_chunks_mut(CHUNK).zip(fields.par_chunks(CHUNK)),
                |(potentials, fields)| {
                    potentials.iter_mut().zip(fields).for_each(|(potential, field)| *potential = constant * field[3]);
                },
            );
        }
        if let Some(out) = &mut self.atom_virials {
            parallel::for_each(out.par_chunks_mut(CHUNK).enumerate(), |(chunk, out)| {
                for (out, atom) in out.iter_mut().zip(chunk * CHUNK..) {
                    let tensor = extras.map_or(linalg::ZERO, |extras| extras.virials.tensor(atom));
                    *out = tensor.map(|row| linalg::scale(row, 0.5 * constant * charges[atom]));
                }
            });
        }
        let terms = self.energy.then(|| totals.terms.scaled(constant));
        let virial = self.virial.then(|| totals.virial.map(|row| row.map(|entry| constant * entry)));
        Summary { energy: terms.map(|terms| terms.total()), terms, virial, keeps_tolerance: plan.keeps_tolerance() }
    }
}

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
    /// Keeps the energy the sum of the terms, if it was asked for.
    pub(crate) fn change_terms(&mut self, change: impl FnOnce(&mut Terms)) {
        if let Some(terms) = &mut self.terms {
            change(terms);
        }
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
