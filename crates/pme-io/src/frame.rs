//! One configuration, as its file gives it.

use pme_core::ScaledPair;

/// One value for each atom.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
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
    /// The distinct names of species or atom types.
    pub species_names: Vec<String>,
    /// For each atom, an index into `species_names`. Empty if the file names none.
    pub species: Vec<u32>,
    /// Every column of the file, such as `charge`.
    pub columns: Vec<Column>,
    /// The cell vectors as rows.
    pub lattice: Option<[[f64; 3]; 3]>,
    /// Which cell vectors are periodic.
    pub periodic: Option<[bool; 3]>,
    /// The scaled pairs that the file defines.
    pub pairs: Vec<ScaledPair>,
}

impl Frame {
    /// The names under which files hold charges.
    pub const CHARGE_COLUMNS: &[&str] = &["charge", "charges", "initial_charges", "q"];

    /// The values of the column with this lower-case name.
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        self.columns.iter().find(|column| column.name == name)?.values.as_deref()
    }

    /// Records the species of the next atom.
    pub(crate) fn push_species(&mut self, known: &mut std::collections::HashMap<String, u32>, name: &str) {
        // Most files have a handful of species, for which a scan beats hashing.
        let few = self.species_names.iter().take(8).position(|known| known == name).map(|index| index as u32);
        let index = few.or_else(|| known.get(name).copied()).unwrap_or_else(|| {
            self.species_names.push(name.to_owned());
            *known.entry(name.to_owned()).or_insert(self.species_names.len() as u32 - 1)
        });
        self.species.push(index);
    }
}
