//! The free atoms of an equilibration.

use numpy::{PyArrayMethods, PyReadonlyArray1};
use pme::Condition;
use pyo3::prelude::*;

use crate::convert::Array;

#[pyclass(frozen)]
pub struct FreeCharges {
    atoms: Vec<usize>,
    electronegativity: Option<Vec<f64>>,
    hardness: Option<Vec<f64>>,
    groups: Option<(Vec<usize>, Vec<Condition>)>,
    total: Option<f64>,
    max_iterations: Option<usize>,
}

#[pymethods]
impl FreeCharges {
    /// Each of the `conditions` says whether its value is a fixed charge, and not a potential.
    #[new]
    fn new(
        atoms: PyReadonlyArray1<usize>,
        terms: [Option<Array>; 2],
        groups: Option<PyReadonlyArray1<usize>>,
        conditions: Vec<(bool, f64)>,
        total: Option<f64>,
        max_iterations: Option<usize>,
    ) -> PyResult<Self> {
        let [electronegativity, hardness] = terms.map(|values| values.map(|values| values.to_vec()).transpose());
        let condition =
            |(is_charge, value)| if is_charge { Condition::Charge(value) } else { Condition::Potential(value) };
        let groups = groups
            .map(|groups| groups.to_vec())
            .transpose()?
            .zip(Some(conditions.into_iter().map(condition).collect()));
        Ok(Self {
            atoms: atoms.to_vec()?,
            electronegativity: electronegativity?,
            hardness: hardness?,
            groups,
            total,
            max_iterations,
        })
    }
}

impl FreeCharges {
    pub fn view(&self) -> pme::FreeCharges<'_> {
        let mut free = pme::FreeCharges::new(&self.atoms).total(self.total);
        free = self.electronegativity.iter().fold(free, |free, values| free.electronegativity(values));
        free = self.hardness.iter().fold(free, |free, values| free.hardness(values));
        free = self.groups.iter().fold(free, |free, (groups, conditions)| free.groups(groups, conditions));
        self.max_iterations.into_iter().fold(free, pme::FreeCharges::max_iterations)
    }
}
