//! What a sum gives beside fields and totals, and what one pair adds to each of those.
//!
//! Up to the last step of a sum, the virial is that of dipoles which follow the strain, as pairs of charges do. It is
//! then Σ **r** ⊗ **F** + **μ** ⊗ **E** for any part, and its trace is the energy.

use std::array::from_fn;

use crate::{AtomTensors, Atoms, Field, Sums, Variation, Wanted};
use pme_math::RadialDerivatives;
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, dot};

/// Atoms whose terms are added up before they join the rest, which keeps the rounding of a long sum small.
const BLOCK: usize = 512;

/// Each has no atoms unless it was wanted.
#[derive(Clone, Debug, Default)]
pub struct Extras {
    /// −∂φ/∂ε, which gives an atom half of the virial of each of its pairs when it multiplies q/2.
    pub virials: AtomTensors,
    /// The gradient of the field. Atoms with dipoles have either that or the `pulls`.
    pub gradients: AtomTensors,
    /// The force (**μ**·∇)**E** on each dipole.
    pub pulls: Vec<Field>,
    /// The derivatives of fields and potentials along the variation of the atoms.
    pub changes: Vec<Field>,
    /// Those of energy and virial.
    pub change: Sums,
}

impl Extras {
    /// Makes those zero that a direct sum over `atoms` has to give, and empties the others. It has no pulls.
    pub fn reset(&mut self, atoms: &Atoms, wanted: Wanted) {
        let count = |is_needed: bool| if is_needed { atoms.len() } else { 0 };
        self.resize([count(wanted.atom_virials), atoms.dipoles.len(), count(atoms.variation.is_some())]);
    }

    /// Makes it zero, with the parts that `other` has.
    pub fn reset_like(&mut self, other: &Self) {
        self.resize([other.virials.len(), other.gradients.len(), other.changes.len()]);
    }

    /// Like `clone_from`, which as derived would allocate.
    pub fn copy_from(&mut self, other: &Self) {
        self.reset_like(other);
        self.add_all(other);
        self.pulls.clone_from(&other.pulls);
    }

    fn resize(&mut self, [virials, gradients, changes]: [usize; 3]) {
        self.virials.reset(virials);
        self.gradients.reset(gradients);
        self.changes.clear();
        self.changes.resize(changes, [0.0; 4]);
        self.change = Sums::default();
    }

    /// Adds those of the same atoms from another part of the sum.
    pub fn add_all(&mut self, terms: &Self) {
        self.virials.add_all(&terms.virials);
        self.gradients.add_all(&terms.gradients);
        self.changes.iter_mut().zip(&terms.changes).for_each(|(sum, term)| *sum = from_fn(|k| sum[k] + term[k]));
        self.change.add_scaled(1.0, &terms.change);
    }

    /// The force q**E** + (**μ**·∇)**E** on an atom with this `field`.
    #[inline]
    pub fn force(&self, atoms: &Atoms, atom: usize, &[x, y, z, _]: &Field) -> Vec3 {
        linalg::add(linalg::scale([x, y, z], atoms.charges[atom]), self.pull(atoms, atom))
    }

    /// The second of those two terms.
    #[inline]
    pub fn pull(&self, atoms: &Atoms, atom: usize) -> Vec3 {
        match (self.pulls.get(atom), atoms.dipoles.get(atom)) {
            (Some(&[x, y, z, _]), _) => [x, y, z],
            (_, Some(&dipole)) => linalg::combine(dipole, &self.gradients.tensor(atom)),
            _ => [0.0; 3],
        }
    }

    /// Adds one pair here, to `sums` and to the `fields` of its atoms. The `separation` leads from the second to the first.
    #[inline]
    pub fn add_pair(
        &mut self,
        atoms: &Atoms,
        (fields, sums): (&mut [Field], &mut Sums),
        pair: [usize; 2],
        separation: Vec3,
        law: RadialDerivatives,
    ) {
        if !atoms.dipoles.is_empty() {
            return self.add_dipole_pair(atoms, (fields, sums), pair, separation, law);
        }
        sums.add_pair(atoms, fields, pair, separation, law.plain());
        self.virials.add_pair(atoms, pair, separation, law.plain());
        if let Some(variation) = atoms.variation {
            self.add_varied_pair(atoms, variation, pair, separation, law);
        }
    }

    /// Adds the terms of each atom with itself, for the `law` that it has at no distance.
    pub fn add_own(&mut self, atoms: &Atoms, fields: &mut [Field], law: impl Fn(usize) -> RadialDerivatives) -> Sums {
        let block = |first: usize| {
            let mut sums = Sums::default();
            for atom in first..atoms.len().min(first + BLOCK) {
                self.add_pair(atoms, (fields, &mut sums), [atom; 2], [0.0; 3], law(atom).times(0.5));
            }
            sums
        };
        (0..atoms.len()).step_by(BLOCK).map(block).sum()
    }

    /// Adds the change of the k = 0 term, which gives every atom the net charge times `per_charge` as its potential.
    pub fn vary_background(&mut self, atoms: &Atoms, per_charge: f64) {
        let Some(variation) = atoms.variation else { return };
        let (net, gain): (f64, f64) = (atoms.charges.iter().sum(), variation.atoms.iter().map(|atom| atom[3]).sum());
        let potential = per_charge * (gain - variation.dilation() * net);
        self.changes.iter_mut().for_each(|change| change[3] += potential);
        self.change.add_scaled(0.5 * (gain * per_charge * net + net * potential), &Sums::new(1.0, IDENTITY));
    }

    /// What an atom sees in addition as it moves through a potential with this `field` and `gradient`, and as the
    /// strain stretches that potential.
    #[inline]
    pub fn change_by_motion([x, y, z, _]: Field, gradient: &Mat3, displacement: Vec3, strain: &Mat3) -> Field {
        let [a, b, c] = linalg::sub(linalg::combine(displacement, gradient), linalg::combine([x, y, z], strain));
        [a, b, c, -dot([x, y, z], displacement)]
    }

    fn add_dipole_pair(
        &mut self,
        atoms: &Atoms,
        (fields, sums): (&mut [Field], &mut Sums),
        [i, j]: [usize; 2],
        separation: Vec3,
        RadialDerivatives(rungs): RadialDerivatives,
    ) {
        for (target, source, r) in [(i, j, separation), (j, i, linalg::scale(separation, -1.0))] {
            let (charge, dipole) = (atoms.charges[source], atoms.dipoles[source]);
            let [potential, first, second] = from_fn(|n| charge * rungs[n] + dot(dipole, r) * rungs[n + 1]);
            let field = linalg::sub(linalg::scale(r, first), linalg::scale(dipole, rungs[1]));
            let gradient: Mat3 = from_fn(|a| {
                from_fn(|b| {
                    first * IDENTITY[a][b] - second * r[a] * r[b] + rungs[2] * (r[a] * dipole[b] + dipole[a] * r[b])
                })
            });
            fields[target] = from_fn(|k| fields[target][k] + if k < 3 { field[k] } else { potential });

            let (charge, dipole) = (atoms.charges[target], atoms.dipoles[target]);
            let pull = linalg::combine(dipole, &gradient);
            match self.pulls.get_mut(target) {
                Some(sum) => (0..3).for_each(|k| sum[k] += pull[k]),
                None => self.gradients.add(target, 1.0, &gradient),
            }
            sums.energy += 0.5 * (charge * potential - dot(dipole, field));
            let force = linalg::add(linalg::scale(field, charge), pull);
            linalg::add_outer(&mut sums.virial, 0.5, r, force);
            linalg::add_outer(&mut sums.virial, 1.0, dipole, field);
        }
    }

    #[inline]
    fn add_varied_pair(
        &mut self,
        atoms: &Atoms,
        variation: &Variation,
        [i, j]: [usize; 2],
        r: Vec3,
        law: RadialDerivatives,
    ) {
        let relative = linalg::sub(variation.displacement(i), variation.displacement(j));
        let (shift, [potential, first, second, _]) =
            (linalg::add(relative, linalg::combine(r, &variation.strain)), law.0);
        // Of a unit charge at the first atom.
        let (field, potential_change) = (linalg::scale(r, first), -first * dot(r, shift));
        let field_change = linalg::sub(linalg::scale(shift, first), linalg::scale(r, second * dot(r, shift)));
        for (target, source, sign) in [(i, j, 1.0), (j, i, -1.0)] {
            let (charge, gain, change) = (atoms.charges[source], variation.charge(source), &mut self.changes[target]);
            (0..3).for_each(|k| change[k] += sign * (gain * field[k] + charge * field_change[k]));
            change[3] += gain * potential + charge * potential_change;
        }
        let product = atoms.charges[i] * atoms.charges[j];
        let gain = variation.charge(i) * atoms.charges[j] + atoms.charges[i] * variation.charge(j);
        self.change.energy += gain * potential + product * potential_change;
        let force_change = linalg::add(linalg::scale(field, gain), linalg::scale(field_change, product));
        linalg::add_outer(&mut self.change.virial, product, shift, field);
        linalg::add_outer(&mut self.change.virial, 1.0, r, force_change);
    }
}
