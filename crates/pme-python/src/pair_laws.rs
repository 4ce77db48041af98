//! Any pair law.

use numpy::PyArray1;
use pme_vdw::{Law, Modifier};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use crate::convert::{Array, exception, scaled_pairs, types_of};

#[derive(FromPyObject)]
enum Form<'py> {
    Formula(String, Vec<f64>),
    Table(Array<'py>, Array<'py>, Option<Array<'py>>),
    /// A function that returns one row of energies and one of forces, and whether it varies.
    Function(Py<PyAny>, bool),
}

impl Form<'_> {
    fn into_law(self) -> PyResult<Law> {
        Ok(match self {
            Self::Formula(name, parameters) => Law::from_name(&name, &parameters).map_err(exception)?,
            Self::Table(distances, energies, forces) => {
                let forces = forces.as_ref().map(|forces| forces.as_slice()).transpose()?;
                Law::table(distances.as_slice()?, energies.as_slice()?, forces)
            }
            Self::Function(function, is_varying) => Law::batched(
                move |distances, energies, forces| call(&function, distances, [energies, forces]),
                is_varying,
            ),
        })
    }
}

/// An exception counts as NaN. An interrupt is raised again once Python has control.
fn call(function: &Py<PyAny>, distances: &[f64], mut results: [&mut [f64]; 2]) {
    Python::attach(|py| {
        let mut fill = || -> PyResult<()> {
            let found: Array = function.bind(py).call1((PyArray1::from_slice(py, distances),))?.extract()?;
            let rows = found.as_slice()?.chunks_exact(distances.len());
            results.iter_mut().zip(rows).for_each(|(result, row)| result.copy_from_slice(row));
            Ok(())
        };
        if let Err(error) = fill() {
            if error.is_instance_of::<PyKeyboardInterrupt>(py) {
                drop(py.import("_thread").and_then(|module| module.call_method0("interrupt_main")));
            }
            results.iter_mut().for_each(|result| result.fill(f64::NAN));
        }
    });
}

#[pyclass(frozen)]
pub struct PairLaws(pub pme_vdw::PairLaws);

#[pymethods]
impl PairLaws {
    #[new]
    fn new(
        types: Array,
        laws: Vec<([usize; 2], Form, f64)>,
        factors: Option<Array>,
        modifier: (String, Option<f64>),
        has_tail: bool,
        pairs: Option<Array>,
    ) -> PyResult<Self> {
        let mut terms = pme_vdw::PairLaws::new(&types_of(&types)?);
        for ([a, b], form, cutoff) in laws {
            terms = terms.between(a, b, form.into_law()?, cutoff);
        }
        if let Some(factors) = factors {
            terms = terms.factors(factors.as_slice()?);
        }
        if let Some(pairs) = pairs {
            terms = terms.scaled_pairs(&scaled_pairs(&pairs)?);
        }
        Ok(Self(
            terms.modifier(Modifier::from_name(&modifier.0, modifier.1).map_err(exception)?).tail_correction(has_tail),
        ))
    }
}
