//! A uniform external field **E**, with the energy −Σ (q**r** + **μ**)·**E**. Its terms are exact, and join the results last.

use pme_core::communicator::Communicator;
use pme_core::{Atoms, Error, Result, Sums};
use pme_math::linalg::{self, Mat3, Vec3, dot};

use crate::{Derivative, Direction};

const MAX_COMPONENT: f64 = 1e25;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ExternalField(pub Vec3);

impl ExternalField {
    pub fn check(self) -> Result<()> {
        if !self.0.iter().all(|component| component.abs() <= MAX_COMPONENT) {
            Err(Error::invalid("external field", "a component is not finite, or is above 1e25"))
        } else {
            Ok(())
        }
    }

    pub fn potential_at(self, position: Vec3) -> f64 {
        -dot(position, self.0)
    }

    /// The symmetrised virial of charges whose Σq**r** is this `moment`.
    pub fn virial_of(self, moment: Vec3) -> Mat3 {
        linalg::symmetric_part(&linalg::outer(moment, self.0))
    }

    pub fn sums(self, atoms: &Atoms, ranks: &dyn Communicator) -> Sums {
        let moments = atoms.positions.iter().zip(atoms.charges).map(|(&position, &q)| linalg::scale(position, q));
        let moment = ranks.summed(moments.fold([0.0; 3], linalg::add));
        let whole = atoms.dipoles.iter().copied().fold(moment, linalg::add);
        Sums::new(self.potential_at(whole), self.virial_of(moment))
    }

    pub fn add_change(self, atoms: &Atoms, direction: &Direction, derivative: &mut Derivative) {
        let mut moment = [0.0; 3];
        for (atom, (&position, &charge)) in atoms.positions.iter().zip(atoms.charges).enumerate() {
            let displacement = direction.positions.map_or([0.0; 3], |positions| positions[atom]);
            let motion = linalg::add(displacement, linalg::combine(position, &direction.strain));
            let gain = direction.charges.map_or(0.0, |charges| charges[atom]);
            derivative.forces[atom] = linalg::add(derivative.forces[atom], linalg::scale(self.0, gain));
            derivative.potentials[atom] += self.potential_at(motion);
            moment = linalg::add(moment, linalg::add(linalg::scale(motion, charge), linalg::scale(position, gain)));
        }
        derivative.energy += self.potential_at(moment);
        linalg::add_scaled(&mut derivative.virial, 1.0, &self.virial_of(moment));
    }
}
