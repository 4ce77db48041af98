//! The origin of a plan as a dictionary of arrays and numbers, which a pickle stores.

use std::collections::BTreeMap;

use numpy::{PyArray1, PyArrayMethods};
use pme::{Cell, Origin};
use pme_core::AtomStore;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{Array, InputError, exception, matrix, rows, scaled_pairs};

pub fn to_dict(py: Python<'_>, origin: Origin) -> PyResult<Bound<'_, PyDict>> {
    let (Origin { atoms, cell, pairs, history, starts }, stored) = (origin, PyDict::new(py));
    let pairs = pairs.iter().flat_map(|pair| [pair.atoms[0] as f64, pair.atoms[1] as f64, pair.scale]).collect();
    stored.set_item("positions", matrix(py, atoms.positions.into_flattened(), 3)?)?;
    stored.set_item("charges", PyArray1::from_vec(py, atoms.charges))?;
    stored.set_item("widths", PyArray1::from_vec(py, atoms.columns.widths))?;
    stored.set_item("dipoles", matrix(py, atoms.columns.dipoles, 3)?)?;
    stored.set_item("pairs", matrix(py, pairs, 3)?)?;
    stored.set_item("cell", cell.vectors())?;
    stored.set_item("pbc", cell.periodic())?;
    stored.set_item("history", history)?;
    stored.set_item("starts", starts).map(|()| stored)
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Stored<'py> {
    positions: Array<'py>,
    charges: Array<'py>,
    widths: Array<'py>,
    dipoles: Array<'py>,
    pairs: Array<'py>,
    cell: [[f64; 3]; 3],
    pbc: [bool; 3],
    history: BTreeMap<String, f64>,
    starts: Vec<Option<[f64; 3]>>,
}

impl Stored<'_> {
    pub fn origin(self) -> PyResult<Origin> {
        let mut atoms = AtomStore::default();
        (atoms.positions, atoms.charges) = (rows(&self.positions)?.to_vec(), self.charges.to_vec()?);
        (atoms.columns.widths, atoms.columns.dipoles) = (self.widths.to_vec()?, self.dipoles.to_vec()?);
        let count = atoms.positions.len();
        if atoms.charges.len() != count
            || ![0, count].contains(&atoms.columns.widths.len())
            || ![0, 3 * count].contains(&atoms.columns.dipoles.len())
        {
            return Err(InputError::new_err("the stored plan of this solver has arrays of different lengths"));
        }
        let cell = Cell::with_periodicity(self.cell, self.pbc).map_err(exception)?;
        Ok(Origin { atoms, cell, pairs: scaled_pairs(&self.pairs)?, history: self.history, starts: self.starts })
    }
}
