//! Systems that are computed only once.

use numpy::{PyArray1, PyArray2};
use pme::Results;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyString};

use crate::convert::{self, Changes, DerivativeParts, Options, System, exception, rows};

/// The energy, forces, potentials, virial, terms and plan, and with dipoles the fields, torques and field gradients.
type Parts<'py> = (
    f64,
    Matrix<'py>,
    Bound<'py, PyArray1<f64>>,
    Matrix<'py>,
    Bound<'py, PyDict>,
    Bound<'py, PyDict>,
    Vec<Matrix<'py>>,
);
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

fn parts(py: Python<'_>, results: Results) -> PyResult<Parts<'_>> {
    let of_dipoles = [results.fields, results.torques, results.field_gradients.map(Vec::into_flattened)];
    Ok((
        results.energy,
        convert::matrix(py, results.forces.into_flattened(), 3)?,
        PyArray1::from_vec(py, results.potentials),
        convert::matrix(py, results.virial.as_flattened().to_vec(), 3)?,
        results.terms.named().map(|(name, value)| (PyString::intern(py, name), value)).into_py_dict(py)?,
        convert::plan(py, results.plan.entries())?,
        of_dipoles
            .into_iter()
            .flatten()
            .map(|rows| convert::matrix(py, rows.into_flattened(), 3))
            .collect::<PyResult<_>>()?,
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
    let all = with_views(py, &systems, |views| pme::compute_batch(views, &options.0))?;
    all.into_iter().map(|results| parts(py, results)).collect()
}

#[pyfunction]
pub fn derivative_batch<'py>(
    py: Python<'py>,
    systems: Vec<Bound<'py, System>>,
    changes: Vec<Bound<'py, PyAny>>,
    options: &Options,
) -> PyResult<Vec<DerivativeParts<'py>>> {
    let changes: Vec<_> = changes.iter().map(|arrays| Changes::new(&arrays.extract()?)).collect::<PyResult<_>>()?;
    let directions: Vec<_> = changes.iter().map(Changes::direction).collect();
    let all = with_views(py, &systems, |views| pme::derivative_batch(views, &directions, &options.0))?;
    all.into_iter().map(|change| convert::derivative(py, change)).collect()
}

/// Runs `work` without the GIL.
fn with_views<R: Send>(
    py: Python,
    systems: &[Bound<System>],
    work: impl FnOnce(&[pme::System]) -> pme::Result<R> + Send,
) -> PyResult<R> {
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
    py.detach(|| work(&views)).map_err(exception)
}
