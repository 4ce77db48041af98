//! What a sum gives for each atom, as named columns of four numbers.
//!
//! Until the last step of a sum, every virial is that of dipoles which follow the strain, as pairs of charges do. It is
//! then Σ **r** ⊗ **F** + **μ** ⊗ **E** for any part, and for 1/r its trace is the energy.

use std::array::from_fn;

use pme_math::linalg::{self, Vec3};

use crate::{Atoms, Field, Sums, Tensors, Wanted};

/// The number of columns in [`Outputs`].
const COLUMNS: usize = 7;

/// One `C` for each column. In the caller's order, a column that was not wanted has no atoms.
#[derive(Clone, Debug, Default)]
pub struct Outputs<C = Vec<Field>> {
    /// The field and the potential.
    pub fields: C,
    /// The force (**μ**·∇)**E** on each dipole. Atoms with dipoles have either these or the `gradients`.
    pub dipole_forces: C,
    /// The gradient of the field.
    pub gradients: Tensors<C>,
    /// Half of the virial of each of the atom's pairs.
    pub virials: Tensors<C>,
    /// The derivatives of the field and the potential along the variation of the atoms.
    pub changes: C,
    /// The derivatives of the energy and the virial along the variation.
    pub change: Sums,
}

impl<C> Outputs<C> {
    /// Every column, in a fixed order.
    #[inline(always)]
    pub fn columns(&self) -> [&C; COLUMNS] {
        let Self { fields, dipole_forces, gradients: Tensors([a, b]), virials: Tensors([c, d]), changes, .. } = self;
        [fields, dipole_forces, a, b, c, d, changes]
    }

    /// Every column, in the order of [`Self::columns`].
    #[inline(always)]
    pub fn columns_mut(&mut self) -> [&mut C; COLUMNS] {
        let Self { fields, dipole_forces, gradients: Tensors([a, b]), virials: Tensors([c, d]), changes, .. } = self;
        [fields, dipole_forces, a, b, c, d, changes]
    }

    /// A view of each column.
    #[inline(always)]
    pub fn map_mut<'a, R>(&'a mut self, view: impl FnMut(&'a mut C) -> R) -> Outputs<R> {
        let (change, [fields, dipole_forces, a, b, c, d, changes]) = (self.change, self.columns_mut().map(view));
        Outputs { fields, dipole_forces, gradients: Tensors([a, b]), virials: Tensors([c, d]), changes, change }
    }
}

impl Outputs<Field> {
    /// The unit of each number, from the units of `charge`, `length` and `potential`.
    pub fn units(charge: f64, length: f64, potential: f64) -> Self {
        let field = potential / length;
        Self {
            fields: [field, field, field, potential],
            dipole_forces: [charge * field; 4],
            gradients: Tensors([[field / length; 4]; 2]),
            virials: Tensors([[charge * potential; 4]; 2]),
            changes: [field, field, field, potential],
            change: Sums::default(),
        }
    }
}

#[doc(hidden)]
impl Wanted {
    /// Whether each column of [`Outputs`] is wanted.
    pub fn columns(self) -> [bool; COLUMNS] {
        let Self { dipole_forces, gradients, atom_virials, changes, .. } = self;
        let (gradients, virials) = (Tensors([gradients; 2]), Tensors([atom_virials; 2]));
        Outputs { fields: true, dipole_forces, gradients, virials, changes, change: Sums::default() }
            .columns()
            .map(|&is| is)
    }
}

impl Outputs {
    /// Gives the `wanted` columns so many `atoms`, with unspecified values, and empties the others.
    pub fn shape(&mut self, atoms: usize, wanted: Wanted) {
        for (column, is_wanted) in self.columns_mut().into_iter().zip(wanted.columns()) {
            let len = if is_wanted { atoms } else { 0 };
            // Doubling would take much of a solver's memory.
            column.reserve_exact(len.saturating_sub(column.len()));
            column.resize(len, [0.0; 4]);
        }
        self.change = Sums::default();
    }

    /// Like [`Self::shape`], with zeros.
    pub fn reset(&mut self, atoms: usize, wanted: Wanted) {
        self.columns_mut().into_iter().for_each(Vec::clear);
        self.shape(atoms, wanted);
    }

    /// Adds another part of the sum over the same atoms.
    pub fn add(&mut self, terms: &Self) {
        self.add_at(0.., terms);
    }

    /// Adds a part of the sum that has only some `atoms`, in the columns that both have.
    pub fn add_at(&mut self, atoms: impl Iterator<Item = usize> + Clone, terms: &Self) {
        for (sums, terms) in self.columns_mut().into_iter().zip(terms.columns()).filter(|(sums, _)| !sums.is_empty()) {
            atoms.clone().zip(terms).for_each(|(atom, term)| sums[atom] = from_fn(|k| sums[atom][k] + term[k]));
        }
        self.change.add_scaled(1.0, &terms.change);
    }

    /// The force q**E** + (**μ**·∇)**E** on an atom.
    #[inline]
    pub fn force(&self, atoms: &Atoms, atom: usize) -> Vec3 {
        linalg::add(linalg::scale(self.field(atom), atoms.charges[atom]), self.dipole_force(atoms, atom))
    }

    /// The force (**μ**·∇)**E** on an atom's dipole.
    #[inline]
    pub fn dipole_force(&self, atoms: &Atoms, atom: usize) -> Vec3 {
        match (self.dipole_forces.get(atom), atoms.dipoles.get(atom)) {
            (Some(&[x, y, z, _]), _) => [x, y, z],
            (_, Some(&dipole)) => linalg::combine(dipole, &self.gradients.tensor(atom)),
            _ => [0.0; 3],
        }
    }

    /// The field at an atom.
    #[inline]
    pub fn field(&self, atom: usize) -> Vec3 {
        from_fn(|k| self.fields[atom][k])
    }

    /// An atom's half of the energy of its pairs, (qφ − **μ**·**E**)/2.
    #[inline]
    pub fn energy(&self, atoms: &Atoms, atom: usize) -> f64 {
        0.5 * (atoms.charges[atom] * self.fields[atom][3] - linalg::dot(atoms.dipole(atom), self.field(atom)))
    }

    /// Sets the component of each atom's virial along a unit vector such that the trace is the atom's energy.
    pub fn complete_by_trace(&mut self, atoms: &Atoms, direction: Vec3) {
        let projector = linalg::outer(direction, direction);
        for atom in 0..self.virials.len() {
            let lack = self.energy(atoms, atom) - linalg::trace(&self.virials.tensor(atom));
            self.virials.add(atom, lack, &projector);
        }
    }
}
