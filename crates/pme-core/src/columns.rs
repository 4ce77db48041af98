//! What atoms have beside a position and a charge, as columns of numbers.
//!
//! Sorts, patches and routes carry every column without knowing its meaning. So a new kind of source is one more field of
//! [`SourceColumns`], with its unit in [`Atoms::columns_in`].
#![allow(missing_docs, reason = "plumbing")]

use std::array::from_fn;

use pme_math::linalg::Vec3;

use crate::{Atoms, Cell, Variation};

/// One `C` for each column of [`Atoms`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct SourceColumns<C> {
    pub widths: C,
    pub dipoles: C,
    pub variations: C,
    pub parameters: C,
}

impl<C> SourceColumns<C> {
    #[inline(always)]
    pub fn each(&self) -> [&C; 4] {
        [&self.widths, &self.dipoles, &self.variations, &self.parameters]
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &C> {
        self.each().into_iter()
    }

    #[inline(always)]
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut C> {
        [&mut self.widths, &mut self.dipoles, &mut self.variations, &mut self.parameters].into_iter()
    }

    #[inline(always)]
    pub fn map<'a, R>(&'a self, function: impl Fn(&'a C) -> R) -> SourceColumns<R> {
        SourceColumns {
            widths: function(&self.widths),
            dipoles: function(&self.dipoles),
            variations: function(&self.variations),
            parameters: function(&self.parameters),
        }
    }
}

/// Up to four numbers for each atom, or none at all.
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    pub values: &'a [f64],
    pub components: usize,
    per_unit: [f64; 4],
}

impl<'a> Column<'a> {
    fn new<const N: usize>(values: &'a [[f64; N]], units: [f64; N]) -> Self {
        let per_unit = from_fn(|k| units.get(k).map_or(0.0, |unit| unit.recip()));
        Self { values: values.as_flattened(), components: N, per_unit }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The numbers of an atom over their units, and then zeros.
    #[inline]
    pub fn quad(&self, atom: usize) -> [f64; 4] {
        let values = &self.values[atom * self.components..][..self.components];
        from_fn(|k| values.get(k).map_or(0.0, |value| value * self.per_unit[k]))
    }
}

#[doc(hidden)]
impl<'a> Atoms<'a> {
    /// For these units of `charge` and `length`.
    pub fn columns_in(&self, charge: f64, length: f64) -> SourceColumns<Column<'a>> {
        let variations = self.variation.map_or(&[][..], |variation| variation.atoms);
        SourceColumns {
            widths: Column::new(self.widths.as_chunks().0, [length]),
            dipoles: Column::new(self.dipoles, [charge * length; 3]),
            variations: Column::new(variations, [length, length, length, charge]),
            parameters: Column::new(self.parameters, [1.0; 4]),
        }
    }
}

/// A copy of some atoms: those of a patch, of a term or of a rank's domain.
#[derive(Clone, Debug, Default)]
pub struct AtomStore {
    pub positions: Vec<Vec3>,
    pub charges: Vec<f64>,
    pub columns: SourceColumns<Vec<f64>>,
    /// Without its column.
    variation: Option<Variation<'static>>,
}

impl AtomStore {
    pub fn copy_of(atoms: &Atoms) -> Self {
        let mut store = Self { positions: atoms.positions.to_vec(), ..Self::default() };
        store.carry_sources(atoms, |values, _, copy| values.clone_into(copy));
        store
    }

    /// Takes the charges and the columns of `atoms` through `carry`, which also gets the numbers for each atom.
    pub fn carry_sources(&mut self, atoms: &Atoms, mut carry: impl FnMut(&[f64], usize, &mut Vec<f64>)) {
        carry(atoms.charges, 1, &mut self.charges);
        for (own, column) in self.columns.iter_mut().zip(atoms.columns_in(1.0, 1.0).iter()) {
            if column.is_empty() { own.clear() } else { carry(column.values, column.components, own) }
        }
        self.variation = atoms.variation.map(|variation| Variation { atoms: &[], ..variation });
    }

    /// Takes the charges and the columns of some `members` of `atoms`.
    pub fn select_sources(&mut self, atoms: &Atoms, members: &[usize]) {
        self.carry_sources(atoms, |values, components, own| {
            own.clear();
            own.reserve_exact(components * members.len());
            match components {
                1 => own.extend(members.iter().map(|&atom| values[atom])),
                _ => members.iter().for_each(|atom| own.extend_from_slice(&values[atom * components..][..components])),
            }
        });
    }

    pub fn in_cell(&self, cell: Cell) -> Atoms<'_> {
        let SourceColumns { widths, dipoles, variations, parameters } = &self.columns;
        Atoms {
            positions: &self.positions,
            charges: &self.charges,
            cell,
            widths,
            dipoles: dipoles.as_chunks().0,
            variation: self.variation.map(|variation| Variation { atoms: variations.as_chunks().0, ..variation }),
            parameters: parameters.as_chunks().0,
        }
    }
}
