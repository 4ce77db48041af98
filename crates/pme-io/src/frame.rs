//! One configuration, as its file gives it.

use pme_core::ScaledPair;
use pme_math::linalg;

use crate::elements;
use crate::labels::Labels;

/// One value for each atom.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Column {
    /// The name, in lower case.
    pub name: String,
    /// The values, or none if the column does not hold a single number for each atom.
    pub values: Option<Vec<f64>>,
    /// Empty unless it holds a single text for each atom.
    pub texts: Labels,
}

/// The units that a file fixes or names.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FileUnits {
    /// The ångströms in its unit of length.
    pub angstroms: f64,
    /// The elementary charges in its unit of charge.
    pub elementary_charges: f64,
}

impl FileUnits {
    pub(crate) const ANGSTROMS: Self = Self { angstroms: 1.0, elementary_charges: 1.0 };
}

/// What a file says of one configuration. Nothing that it leaves out is guessed.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The positions.
    pub positions: Vec<[f64; 3]>,
    /// The point dipoles, from a column `dipoles` of extended XYZ or from the LAMMPS style `dipole`.
    pub dipoles: Option<Vec<[f64; 3]>>,
    /// The cell vectors as rows.
    pub lattice: Option<[[f64; 3]; 3]>,
    /// Which cell vectors are periodic.
    pub periodic: Option<[bool; 3]>,
    /// The scaled pairs that the file defines.
    pub pairs: Vec<ScaledPair>,
    /// The units of the frame's numbers, if the file names them. The numbers are as in the file.
    pub units: Option<FileUnits>,
    /// What the reader has assumed or left out, which the user should be told.
    pub notes: Vec<String>,
    pub(crate) bonds: Vec<[usize; 2]>,
    /// The species or atom types. Empty if the file names none.
    pub(crate) species: Labels,
    /// Empty, or a second name for each distinct species, which may be empty.
    pub(crate) aliases: Vec<String>,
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

    /// Groups the atoms by a column of numbers or texts, or by `species`. Returns the distinct values, and for each atom
    /// the index of its own. Numbers ascend, and texts are in the order in which they first appear.
    pub fn groups(&self, name: &str) -> Option<(Vec<String>, Vec<usize>)> {
        if let Some(values) = self.column(name) {
            // Adding zero turns −0 into 0.
            let mut distinct: Vec<f64> = values.iter().map(|value| value + 0.0).collect();
            distinct.sort_unstable_by(f64::total_cmp);
            distinct.dedup();
            let indices = values.iter().map(|value| distinct.partition_point(|other| other < value));
            return Some((distinct.iter().map(f64::to_string).collect(), indices.collect()));
        }
        let column =
            self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)).map(|column| &column.texts);
        let species = ["species", "symbols", "element", "type"].iter().any(|known| known.eq_ignore_ascii_case(name));
        let labels = column
            .into_iter()
            .chain(species.then_some(&self.species))
            .find(|labels| labels.indices.len() == self.positions.len())?;
        Some((labels.names.clone(), labels.indices.iter().map(|&index| index as usize).collect()))
    }

    /// The species or type of an atom, if the file names it.
    pub fn species_name(&self, atom: usize) -> Option<&str> {
        self.species.of(atom)
    }

    /// Another name for that: the label of a LAMMPS type or the number of a label, or the symbol of an atomic number.
    pub fn species_alias(&self, atom: usize) -> Option<&str> {
        self.aliases
            .get(*self.species.indices.get(atom)? as usize)
            .map(String::as_str)
            .filter(|alias| !alias.is_empty())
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
        self.species_alias(atom)
            .or(self.species_name(atom))
            .filter(|_| self.species_are_elements)
            .and_then(elements::atomic_number)
            .unwrap_or(0)
    }

    pub(crate) fn push_column(&mut self, name: &str, values: Vec<f64>) {
        self.columns.push(Column { name: name.to_owned(), values: Some(values), texts: Labels::default() });
    }
}
