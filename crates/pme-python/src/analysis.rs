//! Results for one configuration that need no solver to be kept.

use numpy::{PyArray1, PyArray2};
use pme::PairFunction;
use pyo3::prelude::*;

use crate::convert::{self, Array, Options, System, exception, rows};

type ValuesAndVectors<'py> = (Bound<'py, PyArray1<f64>>, Bound<'py, PyArray2<f64>>);

fn arrays(py: Python<'_>, values: Vec<f64>, vectors: Vec<[f64; 3]>) -> PyResult<ValuesAndVectors<'_>> {
    Ok((PyArray1::from_vec(py, values), convert::matrix(py, vectors.into_flattened(), 3)?))
}

#[pyfunction]
pub fn probe<'py>(
    py: Python<'py>,
    system: &System,
    options: &Options,
    points: Array,
) -> PyResult<ValuesAndVectors<'py>> {
    let points = rows(&points)?;
    let probes = system.detached(py, |system| pme::probe(system, points, &options.0))?;
    arrays(py, probes.potentials, probes.fields)
}

#[pyfunction]
pub fn planar_average<'py>(
    py: Python<'py>,
    system: &System,
    options: &Options,
    axis: usize,
    heights: Array,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let heights = heights.as_slice()?;
    Ok(PyArray1::from_vec(py, system.detached(py, |system| pme::planar_average(system, axis, heights, &options.0))?))
}

#[pyfunction]
pub fn pair_function<'py>(
    py: Python<'py>,
    system: &System,
    options: &Options,
    separations: Array,
) -> PyResult<ValuesAndVectors<'py>> {
    let separations = rows(&separations)?;
    let evaluate = || {
        let mut function = PairFunction::new(&system.cell, &options.0)?;
        separations.iter().map(|&separation| function.at(separation)).collect::<pme::Result<_>>()
    };
    let (values, gradients) = py.detach(evaluate).map_err(exception)?;
    arrays(py, values, gradients)
}

#[pyfunction]
pub fn interaction_matrix<'py>(
    py: Python<'py>,
    system: &System,
    options: &Options,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    let matrix = system.detached(py, |system| pme::interaction_matrix(system, &options.0))?;
    let atoms = matrix.len().isqrt();
    convert::matrix(py, matrix, atoms)
}

#[pyfunction]
pub fn group_energies<'py>(
    py: Python<'py>,
    system: &System,
    options: &Options,
    groups: Vec<usize>,
    count: usize,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    convert::matrix(py, system.detached(py, |system| pme::group_energies(system, &groups, count, &options.0))?, count)
}
