//! One configuration, as its file gives it.

use std::collections::HashMap;

use pme_core::{ScaledPair, linalg};

use crate::elements;

/// One value for each atom.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    /// The name, in lower case.
    pub name: String,
    /// The values, or none if the column does not hold a single number for each atom.
    pub values: Option<Vec<f64>>,
}

/// What a file says of one configuration. Nothing that it leaves out is guessed.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The positions.
    pub positions: Vec<[f64; 3]>,
    /// The cell vectors as rows.
    pub lattice: Option<[[f64; 3]; 3]>,
    /// Which cell vectors are periodic.
    pub periodic: Option<[bool; 3]>,
    /// The scaled pairs that the file defines.
    pub pairs: Vec<ScaledPair>,
    pub(crate) bonds: Vec<[usize; 2]>,
    /// The distinct names of species or atom types.
    pub(crate) species_names: Vec<String>,
    /// For each atom, an index into `species_names`. Empty if the file names none.
    pub(crate) species: Vec<u32>,
    pub(crate) columns: Vec<Column>,
    /// Elsewhere CA is a carbon, and 1 a type.
    pub(crate) species_are_elements: bool,
    pub(crate) zero_is_no_molecule: bool,
    /// The multiples of the cell vectors that image flags have added to each position. Empty if there are none.
    pub(crate) images: Vec<[f64; 3]>,
}

impl Frame {
    /// The names under which files hold charges.
    pub const CHARGE_COLUMNS: &[&str] = &["charge", "charges", "initial_charges", "q"];

    /// The names of all columns of the file, in lower case.
    pub fn column_names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.name.as_str())
    }

    /// The values of the column with this name in any letter case, if it holds one number for each atom.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name))?.values.as_deref()
    }

    /// The species or type of an atom, if the file names it.
    pub fn species_name(&self, atom: usize) -> Option<&str> {
        Some(self.species_names.get(*self.species.get(atom)? as usize)?)
    }

    /// The symbol of an atom's element, or X if the file does not say.
    pub fn element(&self, atom: usize) -> &'static str {
        elements::symbol(self.atomic_number(atom))
    }

    /// Overrides whichever of the cell and its periodic axes is given.
    ///
    /// Image flags then count in the new cell, and not at all along an open axis, as in LAMMPS.
    pub fn replace_boundary(&mut self, lattice: Option<[[f64; 3]; 3]>, periodic: Option<[bool; 3]>) {
        let before = self.lattice.unwrap_or_default();
        (self.lattice, self.periodic) = (lattice.or(self.lattice), periodic.or(self.periodic));
        let (after, periodic) = (self.lattice.unwrap_or_default(), self.periodic.unwrap_or([true; 3]));
        for (position, image) in self.positions.iter_mut().zip(&mut self.images) {
            let shift = linalg::combine(*image, &before);
            *image = std::array::from_fn(|axis| if periodic[axis] { image[axis] } else { 0.0 });
            *position = linalg::add(*position, linalg::sub(linalg::combine(*image, &after), shift));
        }
    }

    /// Zero if the file does not say.
    pub(crate) fn atomic_number(&self, atom: usize) -> usize {
        self.species_name(atom).filter(|_| self.species_are_elements).and_then(elements::atomic_number).unwrap_or(0)
    }

    pub(crate) fn push_column(&mut self, name: &str, values: Vec<f64>) {
        self.columns.push(Column { name: name.to_owned(), values: Some(values) });
    }

    /// Records the species of the next atom.
    pub(crate) fn push_species(&mut self, known: &mut HashMap<String, u32>, name: &str) {
        let index = self.species_index(known, name);
        self.species.push(index);
    }

    pub(crate) fn species_index(&mut self, known: &mut HashMap<String, u32>, name: &str) -> u32 {
        // Most files have a handful of species, for which a scan beats hashing.
        let few = self.species_names.iter().take(8).position(|known| known == name).map(|index| index as u32);
        few.or_else(|| known.get(name).copied()).unwrap_or_else(|| {
            self.species_names.push(name.to_owned());
            *known.entry(name.to_owned()).or_insert(self.species_names.len() as u32 - 1)
        })
    }
}
