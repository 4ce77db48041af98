//! Lennard-Jones terms.

use pme_vdw::{Exception, Modifier};
use pyo3::prelude::*;

use crate::convert::{Array, atoms_of, exception, scaled_pairs, types_of};

/// The name of a mixing rule, or the type of each atom.
#[derive(FromPyObject)]
enum Indexing<'py> {
    Mixing(String),
    Types(Array<'py>),
}

#[pyclass(frozen)]
pub struct LennardJones(pub pme_vdw::LennardJones);

#[pymethods]
impl LennardJones {
    #[new]
    fn new(
        indexing: Indexing,
        wells: [Array; 2],
        cutoff: f64,
        modifier: (String, Option<f64>),
        long_range: &str,
        pairs: Option<Array>,
        exceptions: Array,
    ) -> PyResult<Self> {
        let (sigmas, epsilons) = (wells[0].as_slice()?, wells[1].as_slice()?);
        let mut terms = match indexing {
            Indexing::Mixing(name) => {
                pme_vdw::LennardJones::per_atom(sigmas, epsilons, name.parse().map_err(exception)?, cutoff)
            }
            Indexing::Types(types) => pme_vdw::LennardJones::by_type(&types_of(&types)?, sigmas, epsilons, cutoff),
        };
        if let Some(pairs) = pairs {
            terms = terms.scaled_pairs(&scaled_pairs(&pairs)?);
        }
        let own_pair = |(row, &[i, j, sigma, epsilon]): (usize, &[f64; 4])| {
            atoms_of("exception", row, [i, j]).map(|(i, j)| Exception::new(i, j, sigma, epsilon))
        };
        let exceptions: Vec<_> =
            exceptions.as_slice()?.as_chunks().0.iter().enumerate().map(own_pair).collect::<PyResult<_>>()?;
        let modifier = Modifier::from_name(&modifier.0, modifier.1).map_err(exception)?;
        Ok(Self(terms.exceptions(&exceptions).modifier(modifier).long_range(long_range.parse().map_err(exception)?)))
    }
}
