//! Systems that are computed only once.

use numpy::{PyArray1, PyArray2};
use pme::Results;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyString};

use crate::convert::{self, Options, System, exception, rows};

/// The energy, forces, potentials, virial, terms and plan.
type Parts<'py> = (f64, Matrix<'py>, Bound<'py, PyArray1<f64>>, Matrix<'py>, Bound<'py, PyDict>, Bound<'py, PyDict>);
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

fn parts(py: Python<'_>, results: Results) -> PyResult<Parts<'_>> {
    Ok((
        results.energy,
        convert::matrix(py, results.forces.into_flattened(), 3)?,
        PyArray1::from_vec(py, results.potentials),
        convert::matrix(py, results.virial.as_flattened().to_vec(), 3)?,
        results.terms.named().map(|(name, value)| (PyString::intern(py, name), value)).into_py_dict(py)?,
        convert::plan(py, results.plan.entries())?,
    ))
}

#[pyfunction]
pub fn compute<'py>(py: Python<'py>, system: &System, options: &Options) -> PyResult<Parts<'py>> {
    parts(py, system.detached(py, |system| pme::compute(system, &options.0))?)
}

#[pyfunction]
pub fn compute_batch<'py>(
    py: Python<'py>,
    systems: Vec<Bound<'py, System>>,
    options: &Options,
) -> PyResult<Vec<Parts<'py>>> {
    // Each borrow of an array is compared with all others that are held, so a copy takes less time than many borrows.
    let copy = |system: &Bound<System>| {
        let [positions, charges] = system.get().borrow_arrays(py)?;
        Ok((rows(&positions)?.to_vec(), charges.as_slice()?.to_vec()))
    };
    let arrays: Vec<_> = systems.iter().map(copy).collect::<PyResult<_>>()?;
    let views: Vec<_> = systems
        .iter()
        .zip(&arrays)
        .map(|(system, (positions, charges))| system.get().view(positions, charges))
        .collect();
    let all = py.detach(|| pme::compute_batch(&views, &options.0)).map_err(exception)?;
    all.into_iter().map(|results| parts(py, results)).collect()
}
