//! Arrays, options and errors between the two languages.

use numpy::{Element, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArrayDyn};
use pme::{Cell, Derivative, Direction, Error, ErrorKind, ScaledPair, Value};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

pyo3::import_exception!(pme_rs._errors, InputError);
pyo3::import_exception!(pme_rs._errors, LimitError);
pyo3::import_exception!(pme_rs._errors, ToleranceError);
pyo3::import_exception!(pme_rs._errors, UnsupportedError);

/// A contiguous array of `f64`, whose shape the Python half has checked.
pub type Array<'py> = PyReadonlyArrayDyn<'py, f64>;

pub fn exception(error: Error) -> PyErr {
    match error.kind() {
        ErrorKind::ToleranceNotMet => ToleranceError::new_err(error.to_string()),
        ErrorKind::Unsupported => UnsupportedError::new_err(error.to_string()),
        ErrorKind::LimitExceeded => LimitError::new_err(error.to_string()),
        ErrorKind::InvalidInput | ErrorKind::NullPointer => InputError::new_err(error.to_string()),
    }
}

pub fn rows<'a>(array: &'a Array) -> PyResult<&'a [[f64; 3]]> {
    Ok(array.as_slice()?.as_chunks().0)
}

/// An array with `columns` values in each row.
pub fn matrix<T: Element>(py: Python<'_>, values: Vec<T>, columns: usize) -> PyResult<Bound<'_, PyArray2<T>>> {
    let rows = values.len().checked_div(columns).unwrap_or(0);
    PyArray1::from_vec(py, values).reshape([rows, columns])
}

/// The changes of positions and charges, and the strain.
pub struct Changes(Vec<[f64; 3]>, Vec<f64>, [[f64; 3]; 3]);

impl Changes {
    pub fn new([positions, charges, strain]: &[Array; 3]) -> PyResult<Self> {
        Ok(Self(rows(positions)?.to_vec(), charges.to_vec()?, rows(strain)?.try_into()?))
    }

    pub fn direction(&self) -> Direction<'_> {
        Direction::new().positions(&self.0).charges(&self.1).strain(self.2)
    }
}

/// The derivatives of energy, forces, potentials and virial.
pub type DerivativeParts<'py> = (f64, Bound<'py, PyArray2<f64>>, Bound<'py, PyArray1<f64>>, Bound<'py, PyArray2<f64>>);

pub fn derivative(py: Python<'_>, change: Derivative) -> PyResult<DerivativeParts<'_>> {
    let (forces, virial) = (change.forces.into_flattened(), change.virial.as_flattened().to_vec());
    Ok((change.energy, matrix(py, forces, 3)?, PyArray1::from_vec(py, change.potentials), matrix(py, virial, 3)?))
}

pub fn cell(vectors: &Array, periodic: [bool; 3]) -> PyResult<Cell> {
    Cell::with_periodicity(rows(vectors)?.try_into()?, periodic).map_err(exception)
}

pub fn plan<'py>(
    py: Python<'py>,
    entries: impl IntoIterator<Item = (&'static str, Option<Value<'static>>)>,
) -> PyResult<Bound<'py, PyDict>> {
    let plan = PyDict::new(py);
    for (name, value) in entries {
        // Python matches keyword arguments faster if their names are interned.
        let name = PyString::intern(py, name);
        match value {
            Some(Value::Number(number)) => plan.set_item(name, number)?,
            Some(Value::Text(text)) => plan.set_item(name, text)?,
            Some(Value::Counts([x, y, z])) => plan.set_item(name, (x, y, z))?,
            _ => plan.set_item(name, py.None())?,
        }
    }
    Ok(plan)
}

pub fn index(value: f64) -> Option<usize> {
    (value >= 0.0 && value.fract() == 0.0).then_some(value as usize)
}

/// The two atoms with which a row of an array starts.
pub fn atoms_of(kind: &str, row: usize, [i, j]: [f64; 2]) -> PyResult<(usize, usize)> {
    let refusal =
        || InputError::new_err(format!("the atoms of {kind} {row} are {i} and {j}, not whole numbers from 0"));
    index(i).zip(index(j)).ok_or_else(refusal)
}

pub fn types_of(types: &Array) -> PyResult<Vec<usize>> {
    let whole = |(atom, &number): (usize, &f64)| {
        let reason = || format!("the type of atom {atom} is {number}, not a whole number from 0");
        index(number).ok_or_else(|| InputError::new_err(reason()))
    };
    types.as_slice()?.iter().enumerate().map(whole).collect()
}

pub fn scaled_pairs(array: &Array) -> PyResult<Vec<ScaledPair>> {
    let pair = |(row, &[i, j, scale]): (usize, &[f64; 3])| {
        atoms_of("scaled pair", row, [i, j]).map(|(i, j)| ScaledPair::new(i, j, scale))
    };
    rows(array)?.iter().enumerate().map(pair).collect()
}

#[pyclass(frozen)]
pub struct Options(pub pme::Options);

#[pymethods]
impl Options {
    #[new]
    fn new(by_name: &Bound<PyDict>) -> PyResult<Self> {
        let mut options = pme::Options::new();
        for (name, value) in by_name {
            let (name, text): (String, Option<String>) = (name.extract()?, value.extract().ok());
            let value = match (&text, value.extract(), value.extract()) {
                (Some(text), ..) => Value::Text(text),
                (_, Ok(counts), _) => Value::Counts(counts),
                (.., Ok(vector)) => Value::Vector(vector),
                _ => Value::Number(
                    value.extract().map_err(|_| InputError::new_err(format!("the option {name} cannot be {value}")))?,
                ),
            };
            options = options.with(&name, value).map_err(exception)?;
        }
        Ok(Self(options))
    }
}

/// Holds the caller's arrays without copying them.
#[pyclass(frozen)]
pub struct System {
    arrays: [Py<numpy::PyArrayDyn<f64>>; 2],
    widths: Option<Vec<f64>>,
    dipoles: Option<Vec<[f64; 3]>>,
    pub cell: Cell,
    pairs: Vec<ScaledPair>,
}

#[pymethods]
impl System {
    #[new]
    fn new(
        positions: Py<numpy::PyArrayDyn<f64>>,
        charges: Py<numpy::PyArrayDyn<f64>>,
        vectors: Array,
        periodic: [bool; 3],
        pairs: Array,
        widths: Option<Array>,
        dipoles: Option<Array>,
    ) -> PyResult<Self> {
        let pairs = scaled_pairs(&pairs)?;
        let widths = widths.map(|widths| widths.to_vec()).transpose()?;
        let dipoles = dipoles.map(|dipoles| rows(&dipoles).map(<[_]>::to_vec)).transpose()?;
        Ok(Self { arrays: [positions, charges], widths, dipoles, cell: cell(&vectors, periodic)?, pairs })
    }
}

impl System {
    /// Runs `work` without the GIL.
    pub fn detached<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&pme::System) -> pme::Result<R> + Send,
    ) -> PyResult<R> {
        let [positions, charges] = self.borrow_arrays(py)?;
        let system = self.view(rows(&positions)?, charges.as_slice()?);
        py.detach(|| work(&system)).map_err(exception)
    }

    pub fn borrow_arrays<'py>(&self, py: Python<'py>) -> PyResult<[Array<'py>; 2]> {
        Ok([self.arrays[0].bind(py).try_readonly()?, self.arrays[1].bind(py).try_readonly()?])
    }

    pub fn view<'a>(&'a self, positions: &'a [[f64; 3]], charges: &'a [f64]) -> pme::System<'a> {
        let system = pme::System::new(positions, charges, self.cell).with_pairs(&self.pairs);
        let system = self.dipoles.as_ref().map_or(system, |dipoles| system.with_dipoles(dipoles));
        self.widths.as_ref().map_or(system, |widths| system.with_widths(widths))
    }
}
