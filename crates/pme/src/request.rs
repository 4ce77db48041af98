//! What a caller asks of a step.

use pme_core::{Error, Result, Wanted};

/// The results that a step is to compute, with the caller's buffers for those that have one value for each atom.
/// If the step fails, the buffers are left as they were.
#[derive(Debug, Default)]
#[must_use]
pub struct Request<'a> {
    pub(crate) forces: Option<&'a mut [[f64; 3]]>,
    pub(crate) adds_forces: bool,
    pub(crate) fields: Option<&'a mut [[f64; 3]]>,
    pub(crate) potentials: Option<&'a mut [f64]>,
    pub(crate) atom_virials: Option<&'a mut [[[f64; 3]; 3]]>,
    pub(crate) torques: Option<&'a mut [[f64; 3]]>,
    pub(crate) field_gradients: Option<&'a mut [[[f64; 3]; 3]]>,
    pub(crate) energy: bool,
    pub(crate) virial: bool,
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

    /// Overwrites `virials` with half of the virial of each of an atom's pairs, images included. For charges that is
    /// −∂(½qᵢφᵢ)/∂ε. They include any added terms, and sum to the virial.
    pub fn atom_virials(self, virials: &'a mut [[[f64; 3]; 3]]) -> Self {
        Self { atom_virials: Some(virials), ..self }
    }

    /// Overwrites `torques` with each atom's dipole crossed with its field.
    pub fn torques(self, torques: &'a mut [[f64; 3]]) -> Self {
        Self { torques: Some(torques), ..self }
    }

    /// Overwrites `gradients` with the symmetric tensor −∇∇φ at each atom. It is within 30 tolerances of its own rms,
    /// or of k q/d³ if that is more. A solver without dipoles keeps a second plan for them, so they change no other
    /// result, and add the cost of a step with dipoles.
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

    /// What the stages see of it, for so many `atoms`.
    pub(crate) fn wanted(&self, atoms: usize) -> Result<Wanted> {
        fn has<X>(name: &'static str, buffer: &Option<&mut [X]>, atoms: usize) -> Result<bool> {
            buffer.as_ref().map_or(Ok(false), |buffer| Error::check_length(name, atoms, buffer.len()).map(|()| true))
        }
        let mut wanted = Wanted::default();
        wanted.forces = has("forces", &self.forces, atoms)?;
        wanted.potentials = has("potentials", &self.potentials, atoms)?;
        wanted.fields = has("fields", &self.fields, atoms)? | has("torques", &self.torques, atoms)?;
        wanted.atom_virials = has("atom virials", &self.atom_virials, atoms)?;
        wanted.gradients = has("field gradients", &self.field_gradients, atoms)?;
        (wanted.energy, wanted.virial) = (self.energy, self.virial);
        Ok(wanted)
    }
}
