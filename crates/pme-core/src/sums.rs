//! What a stage is asked for and what it returns, in reduced units.

use pme_math::linalg::{self, Mat3};

use crate::Atoms;

/// The field −∇φ at an atom in the first three entries, and the potential φ in the fourth.
/// The force on the atom is its charge times the field.
pub type Field = [f64; 4];

/// Which results a stage has to compute. The rest are left undefined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Wanted {
    /// The field at each atom.
    pub fields: bool,
    /// The potential at each atom.
    pub potentials: bool,
    /// The energy.
    pub energy: bool,
    /// The virial.
    pub virial: bool,
    /// The force on each atom. Only the solver can ask for this and the following.
    #[doc(hidden)]
    pub forces: bool,
    /// The virial of each atom.
    #[doc(hidden)]
    pub atom_virials: bool,
    /// The field gradient at each atom, which needs a column of dipoles.
    #[doc(hidden)]
    pub gradients: bool,
    /// The force on each dipole.
    #[doc(hidden)]
    pub dipole_forces: bool,
    /// The derivatives along the variation of the atoms.
    #[doc(hidden)]
    pub changes: bool,
    /// Whether too few charges will follow at these positions for keeping the pair values to pay.
    #[doc(hidden)]
    pub forgets_pairs: bool,
}

impl Wanted {
    /// Every result.
    pub const ALL: Self = Self { potentials: true, energy: true, virial: true, ..Self::FIELDS };
    /// What a plain step of dynamics needs.
    pub const FIELDS: Self = Self {
        fields: true,
        potentials: false,
        energy: false,
        virial: false,
        forces: false,
        atom_virials: false,
        gradients: false,
        dipole_forces: false,
        changes: false,
        forgets_pairs: false,
    };

    /// These results, and all that they are made from for these `atoms`.
    #[doc(hidden)]
    pub fn for_atoms(self, atoms: &Atoms) -> Self {
        let (has_dipoles, changes) = (!atoms.dipoles.is_empty(), atoms.variation.is_some());
        let needs_all = self.atom_virials || changes;
        let (virial, gradients) = (self.virial || needs_all, has_dipoles && (self.gradients || self.atom_virials));
        Self {
            // Along open axes, the virial is made from the forces.
            fields: self.fields || self.forces || needs_all || has_dipoles || (virial && atoms.cell.dimensions() < 3),
            potentials: self.potentials || needs_all,
            // The energy is the scale of the virial's tolerance, and completes the virial of a wire.
            energy: self.energy || virial,
            virial,
            gradients,
            dipole_forces: has_dipoles && !gradients,
            changes,
            ..self
        }
    }
}

/// The energy and the virial of one part of the sum.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Sums {
    /// The energy.
    pub energy: f64,
    /// −∂E/∂ε under an affine strain ε.
    pub virial: [[f64; 3]; 3],
}

impl Sums {
    #[doc(hidden)]
    pub fn new(energy: f64, virial: Mat3) -> Self {
        Self { energy, virial }
    }

    #[doc(hidden)]
    pub fn times(self, factor: f64) -> Self {
        Self::new(factor * self.energy, linalg::sum_of([(factor, &self.virial)]))
    }

    /// `self += factor · term`
    #[doc(hidden)]
    #[inline]
    pub fn add_scaled(&mut self, factor: f64, term: &Self) {
        self.energy += factor * term.energy;
        linalg::add_scaled(&mut self.virial, factor, &term.virial);
    }

    /// Completes the change of a sum over wave vectors, whose virial E δ + Σ w **k** ⊗ **k** is that of `unchanged`. The
    /// changes of E and w are in already, and this adds that of **k** under the `strain`.
    #[doc(hidden)]
    pub fn add_strain_of_waves(&mut self, unchanged: &Self, strain: &Mat3) {
        let moments = linalg::sum_of([(1.0, &unchanged.virial), (-unchanged.energy, &linalg::IDENTITY)]);
        linalg::add_scaled(&mut self.virial, -2.0, &linalg::symmetric_part(&linalg::product(strain, &moments)));
    }
}

impl std::iter::Sum for Sums {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let mut total = Self::default();
        terms.for_each(|term| total.add_scaled(1.0, &term));
        total
    }
}

/// The parts of the energy. Each depends on the split; their sum does not.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// The short-range sum over pairs, each times its scale.
    pub real: f64,
    /// The long-range sum over wave vectors.
    pub reciprocal: f64,
    /// Takes out the long-range energy of each charge with itself.
    pub self_energy: f64,
    /// Takes out the long-range energy of scaled pairs. Mesh methods count it within `real`.
    pub excluded: f64,
    /// The k = 0 term in bulk: for the Coulomb kernel, a net charge in its neutralising background.
    pub background: f64,
    /// The term of the boundary at infinity.
    pub surface: f64,
    /// All van der Waals terms, if any were added to the solver.
    pub van_der_waals: Option<f64>,
    /// The energy in the external field, if there is one.
    pub external: Option<f64>,
    /// Σ (χq + ½ηq²) over the free atoms, if charges were equilibrated. A group at the potential V has −V in its χ.
    pub on_site: Option<f64>,
}

impl Terms {
    /// The energy.
    pub fn total(&self) -> f64 {
        self.named().map(|(_, value)| value).sum()
    }

    /// Each term with its name.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        [
            ("real", self.real),
            ("reciprocal", self.reciprocal),
            ("self", self.self_energy),
            ("excluded", self.excluded),
            ("background", self.background),
            ("surface", self.surface),
        ]
        .into_iter()
        .chain(self.van_der_waals.map(|energy| ("van_der_waals", energy)))
        .chain(self.external.map(|energy| ("external", energy)))
        .chain(self.on_site.map(|energy| ("on_site", energy)))
    }

    #[doc(hidden)]
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            real: factor * self.real,
            reciprocal: factor * self.reciprocal,
            self_energy: factor * self.self_energy,
            excluded: factor * self.excluded,
            background: factor * self.background,
            surface: factor * self.surface,
            van_der_waals: self.van_der_waals.map(|energy| factor * energy),
            external: self.external.map(|energy| factor * energy),
            on_site: self.on_site.map(|energy| factor * energy),
        }
    }
}

/// The energy by terms and the virial of a whole system.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Totals {
    /// The parts of the energy.
    pub terms: Terms,
    /// −∂E/∂ε under an affine strain ε.
    pub virial: [[f64; 3]; 3],
}

impl Totals {
    #[doc(hidden)]
    pub fn new(terms: Terms, virial: Mat3) -> Self {
        Self { terms, virial }
    }

    /// Adds another part of the electrostatic sum.
    #[doc(hidden)]
    pub fn add(&mut self, Self { terms, virial }: &Self) {
        let Terms { real, reciprocal, self_energy, excluded, background, surface, .. } = &mut self.terms;
        let sums = [real, reciprocal, self_energy, excluded, background, surface];
        sums.into_iter().zip(terms.named()).for_each(|(sum, (_, term))| *sum += term);
        linalg::add_scaled(&mut self.virial, 1.0, virial);
    }

    /// Adds `sums`, whose energy belongs to one `term`.
    #[doc(hidden)]
    pub fn add_to(&mut self, term: fn(&mut Terms) -> &mut f64, sums: Sums) {
        *term(&mut self.terms) += sums.energy;
        linalg::add_scaled(&mut self.virial, 1.0, &sums.virial);
    }
}
