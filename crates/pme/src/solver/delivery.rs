//! Writes the outputs of a sum into the buffers of a request, in the caller's units.

use std::array::from_fn;

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Outputs, Totals};
use pme_math::linalg::{self, Vec3};
use pme_threads::parallel::{self, *};

use crate::engine::{Evaluation, Sources};
use crate::estimate::Magnitudes;
use crate::external::ExternalField;
use crate::{Options, Request, Summary};

/// Atoms for one task of a pass over the results.
const CHUNK: usize = 2048;

/// What a sum has found beside its outputs, in reduced units.
#[derive(Clone, Copy, Default)]
pub(super) struct Found {
    pub totals: Totals,
    /// The net force that the errors leave, for a unit of Σq² and for a unit of Σμ². It is zero unless it is to be taken out.
    drift: [Vec3; 2],
}

impl Found {
    pub fn new(sources: &Sources, evaluation: &Evaluation, magnitudes: &Magnitudes, options: &Options) -> Self {
        let error = |k: usize| magnitudes.net_force[k] - evaluation.net_force[k] / sources.rms / sources.rms;
        let per_square =
            if options.conserves_momentum() { from_fn(|k| error(k) / sources.count as f64) } else { [0.0; 3] };
        Self { totals: evaluation.totals, drift: [per_square, linalg::scale(per_square, sources.spacing.powi(-2))] }
    }

    /// Fills the buffers of the `request`. It leaves out the external field.
    pub fn deliver(&self, atoms: &Atoms, outputs: &Outputs, constant: f64, request: &mut Request) -> Summary {
        let ([drift, of_dipoles], Atoms { charges, dipoles, .. }, fields) = (self.drift, *atoms, &outputs.fields);
        let field =
            move |field: &[f64; 4], charge: f64| -> Vec3 { from_fn(|k| constant * (field[k] - charge * drift[k])) };
        if let (Some(forces), adds) = (&mut request.forces, request.adds_forces) {
            let chunks = forces.par_chunks_mut(CHUNK).zip(fields.par_chunks(CHUNK)).zip(charges.par_chunks(CHUNK));
            parallel::for_each(chunks, move |((forces, fields), charges)| {
                for ((force, found), &charge) in forces.iter_mut().zip(fields).zip(charges) {
                    *force =
                        linalg::add(if adds { *force } else { [0.0; 3] }, linalg::scale(field(found, charge), charge));
                }
            });
        }
        if !dipoles.is_empty() {
            update(&mut request.forces, |force, atom| {
                let error = linalg::scale(of_dipoles, linalg::dot(dipoles[atom], dipoles[atom]));
                *force =
                    linalg::add(*force, linalg::scale(linalg::sub(outputs.dipole_force(atoms, atom), error), constant));
            });
        }
        update(&mut request.fields, |out, atom| *out = field(&fields[atom], charges[atom]));
        update(&mut request.torques, |out, atom| {
            *out = linalg::cross(atoms.dipole(atom), field(&fields[atom], charges[atom]))
        });
        update(&mut request.potentials, |out, atom| *out = constant * fields[atom][3]);
        for (buffer, tensors) in
            [(&mut request.field_gradients, &outputs.gradients), (&mut request.atom_virials, &outputs.virials)]
        {
            update(buffer, |out, atom| *out = linalg::sum_of([(constant, &tensors.tensor(atom))]));
        }
        let terms = request.energy.then(|| self.totals.terms.scaled(constant));
        let virial = request.virial.then(|| linalg::sum_of([(constant, &self.totals.virial)]));
        Summary { energy: terms.map(|terms| terms.total()), terms, virial, keeps_tolerance: true }
    }
}

/// Adds the terms of an external `field` to what has been delivered. It is collective if any rank `needs_sums`.
pub(super) fn add_external(
    field: ExternalField,
    atoms: &Atoms,
    (needs_sums, ranks): (bool, &dyn Communicator),
    request: &mut Request,
    summary: &mut Summary,
) {
    let Atoms { positions, charges, .. } = *atoms;
    update(&mut request.forces, |force, atom| *force = linalg::add(*force, linalg::scale(field.0, charges[atom])));
    update(&mut request.fields, |sum, _| *sum = linalg::add(*sum, field.0));
    update(&mut request.potentials, |potential, atom| *potential += field.potential_at(positions[atom]));
    update(&mut request.torques, |sum, atom| *sum = linalg::add(*sum, linalg::cross(atoms.dipole(atom), field.0)));
    update(&mut request.atom_virials, |sum, atom| {
        linalg::add_scaled(sum, charges[atom], &field.virial_of(positions[atom]))
    });
    if needs_sums {
        summary.add(|terms| &mut terms.external, field.sums(atoms, ranks));
    }
}

/// Changes the value of each atom, if there is a `buffer`.
fn update<X: Send>(buffer: &mut Option<&mut [X]>, change: impl Fn(&mut X, usize) + Sync) {
    let Some(values) = buffer else { return };
    parallel::for_each(values.par_chunks_mut(CHUNK).enumerate(), |(chunk, values)| {
        values.iter_mut().zip(chunk * CHUNK..).for_each(|(value, atom)| change(value, atom));
    });
}
