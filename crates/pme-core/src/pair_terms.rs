//! What one pair adds to each output, written plainly. The direct sum and every correction take this form.

use std::array::from_fn;

use pme_math::RadialDerivatives;
use pme_math::linalg::{self, IDENTITY, Mat3, Vec3, dot};

use crate::{Atoms, Field, NearestImage, OpenAxes, Outputs, ScaledPair, Sums, Variation};

/// Atoms whose terms are added up before they join the rest, which keeps the rounding of a long sum small.
const BLOCK: usize = 512;

impl Outputs {
    /// Adds one pair here and to `sums`. The `separation` leads from its second atom to the first.
    #[inline]
    pub fn add_pair(
        &mut self,
        atoms: &Atoms,
        sums: &mut Sums,
        pair: [usize; 2],
        separation: Vec3,
        law: RadialDerivatives,
    ) {
        let own = match atoms.dipoles.is_empty() {
            true => self.add_charge_pair(atoms, pair, separation, law),
            false => self.add_dipole_pair(atoms, pair, separation, law),
        };
        sums.add_scaled(1.0, &own);
        self.virials.share(pair, &own.virial);
        if let Some(variation) = &atoms.variation {
            self.add_varied_pair(atoms, variation, pair, separation, law);
        }
    }

    /// Adds the nearest image of each of the `pairs`, with the `law` that it has at its distance.
    pub fn add_nearest_images(
        &mut self,
        atoms: &Atoms,
        pairs: impl IntoIterator<Item = ScaledPair>,
        mut law: impl FnMut(ScaledPair, f64) -> RadialDerivatives,
    ) -> Sums {
        let (mut sums, mut images) = (Sums::default(), None);
        for pair in pairs {
            let [first, second] = pair.atoms.map(|atom| atoms.positions[atom]);
            let separation =
                images.get_or_insert_with(|| NearestImage::new(&atoms.cell)).of(linalg::sub(first, second));
            self.add_pair(atoms, &mut sums, pair.atoms, separation, law(pair, linalg::norm(separation)));
        }
        sums
    }

    /// Adds the terms of each atom with itself, for the `law` that it has at no distance.
    pub fn add_own(&mut self, atoms: &Atoms, law: impl Fn(usize) -> RadialDerivatives) -> Sums {
        let block = |first: usize| {
            let mut sums = Sums::default();
            for atom in first..atoms.len().min(first + BLOCK) {
                self.add_pair(atoms, &mut sums, [atom; 2], [0.0; 3], law(atom).times(0.5));
            }
            sums
        };
        (0..atoms.len()).step_by(BLOCK).map(block).sum()
    }

    /// Adds the k = 0 term, which gives every atom the `net` charge times `integral` over the volume as its potential.
    pub fn add_background(&mut self, atoms: &Atoms, net: f64, integral: f64, has_potentials: bool) -> Sums {
        let (per_charge, [_, periodic]) = (integral / atoms.cell.volume(), OpenAxes::of(&atoms.cell).projectors());
        let potential = net * per_charge;
        self.fields.iter_mut().take_while(|_| has_potentials).for_each(|field| field[3] += potential);
        (0..self.virials.len())
            .for_each(|atom| self.virials.add(atom, 0.5 * atoms.charges[atom] * potential, &periodic));
        if let Some(variation) = atoms.variation {
            let gain: f64 = variation.atoms.iter().map(|atom| atom[3]).sum();
            let change = per_charge * (gain - variation.dilation() * net);
            self.changes.iter_mut().for_each(|sum| sum[3] += change);
            self.change.add_scaled(0.5 * (gain * potential + net * change), &Sums::new(1.0, periodic));
        }
        let energy = 0.5 * net * potential;
        Sums::new(energy, linalg::sum_of([(energy, &periodic)]))
    }

    /// What an atom sees in addition as it moves through a potential with this `field` and `gradient`, and as the
    /// strain stretches that potential.
    #[inline]
    pub fn change_by_motion([x, y, z, _]: Field, gradient: &Mat3, displacement: Vec3, strain: &Mat3) -> Field {
        let [a, b, c] = linalg::sub(linalg::combine(displacement, gradient), linalg::combine([x, y, z], strain));
        [a, b, c, -dot([x, y, z], displacement)]
    }

    #[inline]
    fn add_charge_pair(
        &mut self,
        atoms: &Atoms,
        [i, j]: [usize; 2],
        r: Vec3,
        RadialDerivatives(b): RadialDerivatives,
    ) -> Sums {
        let (first, second) = (atoms.charges[i], atoms.charges[j]);
        for k in 0..3 {
            self.fields[i][k] += second * b[1] * r[k];
            self.fields[j][k] -= first * b[1] * r[k];
        }
        self.fields[i][3] += second * b[0];
        self.fields[j][3] += first * b[0];
        Sums::new(first * second * b[0], linalg::outer(linalg::scale(r, first * second * b[1]), r))
    }

    fn add_dipole_pair(
        &mut self,
        atoms: &Atoms,
        [i, j]: [usize; 2],
        separation: Vec3,
        RadialDerivatives(law): RadialDerivatives,
    ) -> Sums {
        let mut sums = Sums::default();
        for (target, source, r) in [(i, j, separation), (j, i, linalg::scale(separation, -1.0))] {
            let (charge, dipole) = (atoms.charges[source], atoms.dipoles[source]);
            let [potential, first, second] = from_fn(|n| charge * law[n] + dot(dipole, r) * law[n + 1]);
            let field = linalg::sub(linalg::scale(r, first), linalg::scale(dipole, law[1]));
            let gradient: Mat3 = from_fn(|a| {
                from_fn(|b| {
                    first * IDENTITY[a][b] - second * r[a] * r[b] + law[2] * (r[a] * dipole[b] + dipole[a] * r[b])
                })
            });
            self.fields[target] = from_fn(|k| self.fields[target][k] + if k < 3 { field[k] } else { potential });

            let (charge, dipole) = (atoms.charges[target], atoms.dipoles[target]);
            let on_dipole = linalg::combine(dipole, &gradient);
            match self.dipole_forces.get_mut(target) {
                Some(sum) => (0..3).for_each(|k| sum[k] += on_dipole[k]),
                None => self.gradients.add(target, 1.0, &gradient),
            }
            sums.energy += 0.5 * (charge * potential - dot(dipole, field));
            let force = linalg::add(linalg::scale(field, charge), on_dipole);
            linalg::add_outer(&mut sums.virial, 0.5, r, force);
            linalg::add_outer(&mut sums.virial, 1.0, dipole, field);
        }
        sums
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
