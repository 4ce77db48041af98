//! Periodic Green's functions.

use numpy::{PyArray1, PyArray2};
use pme_helmholtz::{Complex64, Error, Lattice, Part};
use pme_threads::Threads;
use pyo3::prelude::*;

use crate::convert::{self, Array, InputError, rows};

fn exception(error: Error) -> PyErr {
    if let Error::Input(error) = error { convert::exception(error) } else { InputError::new_err(error.to_string()) }
}

type ValuesAndGradients<'py> = (Bound<'py, PyArray1<Complex64>>, Bound<'py, PyArray2<Complex64>>);

#[pyclass(frozen)]
pub struct Green(pme_helmholtz::Green, Threads);

#[pymethods]
impl Green {
    #[new]
    fn new(
        py: Python,
        vectors: Array,
        are_lines: bool,
        k: Complex64,
        bloch: [f64; 3],
        tolerance: f64,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let vectors = vectors.as_slice()?;
        let lattice = if are_lines {
            Lattice::of_lines(vectors.as_chunks().0)
        } else {
            Lattice::of_points(vectors.as_chunks().0)
        };
        let green = py.detach(|| pme_helmholtz::Green::new(&lattice?, k, bloch, tolerance)).map_err(exception)?;
        Ok(Self(green, Threads::new(threads).map_err(convert::exception)?))
    }

    fn evaluate<'py>(&self, py: Python<'py>, points: Array, regular: bool) -> PyResult<ValuesAndGradients<'py>> {
        let (points, part) = (rows(&points)?, if regular { Part::Regular } else { Part::Whole });
        let (mut values, mut gradients) =
            (vec![Complex64::ZERO; points.len()], vec![[Complex64::ZERO; 3]; points.len()]);
        py.detach(|| {
            self.1.run(2e3 * points.len() as f64, || self.0.evaluate(points, part, &mut values, &mut gradients))
        })
        .map_err(exception)?;
        Ok((PyArray1::from_vec(py, values), convert::matrix(py, gradients.into_flattened(), 3)?))
    }

    fn orders(&self) -> Vec<(Vec<i64>, [f64; 3], Complex64)> {
        self.0.propagating_orders().into_iter().map(|order| (order.indices, order.along, order.across)).collect()
    }
}
