//! The solver.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use numpy::{PyArray2, PyReadwriteArrayDyn};
use pme::{Request, Summary};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::convert::{self, Array, Changes, DerivativeParts, InputError, Options, System, exception, rows};
use crate::free_charges::FreeCharges;
use crate::lennard_jones::LennardJones;
use crate::origin::{self, Stored};
use crate::pair_laws::PairLaws;

type Buffer<'py> = Option<PyReadwriteArrayDyn<'py, f64>>;
/// The energy, its terms, the virial, and whether the step kept the tolerance.
type Sums = (Option<f64>, Option<HashMap<&'static str, f64>>, Option<[[f64; 3]; 3]>, bool);

/// Threads that share a solver take turns.
#[pyclass(frozen)]
pub struct Solver(Mutex<pme::Solver>);

impl Solver {
    /// Waits for the lock without the GIL, so that its holder can finish.
    fn with<R: Send>(&self, py: Python, work: impl FnOnce(&mut pme::Solver) -> R + Send) -> R {
        py.detach(|| work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    fn step<R: Send>(
        &self,
        py: Python,
        dipoles: Option<Array>,
        work: impl FnOnce(&mut pme::Solver) -> pme::Result<R> + Send,
    ) -> PyResult<R> {
        let dipoles = dipoles.as_ref().map(rows).transpose()?;
        let step = |solver: &mut pme::Solver| {
            dipoles.map_or(Ok(()), |dipoles| solver.set_dipoles(dipoles)).and_then(|()| work(solver))
        };
        self.with(py, step).map_err(exception)
    }
}

/// `buffers` are for forces, potentials, fields, the atoms' virials, torques and field gradients. The switches ask for
/// energy, virial, and adding to the forces.
fn request<'a>(buffers: &'a mut [Buffer; 6], [energy, virial, adds]: [bool; 3]) -> PyResult<Request<'a>> {
    let [forces, potentials, fields, atom_virials, torques, gradients] = buffers;
    let mut request = Request::new();
    if let Some(forces) = forces {
        let forces = forces.as_slice_mut()?.as_chunks_mut().0;
        request = if adds { request.add_forces(forces) } else { request.forces(forces) };
    }
    if let Some(potentials) = potentials {
        request = request.potentials(potentials.as_slice_mut()?);
    }
    if let Some(fields) = fields {
        request = request.fields(fields.as_slice_mut()?.as_chunks_mut().0);
    }
    if let Some(virials) = atom_virials {
        request = request.atom_virials(virials.as_slice_mut()?.as_chunks_mut().0.as_chunks_mut().0);
    }
    if let Some(torques) = torques {
        request = request.torques(torques.as_slice_mut()?.as_chunks_mut().0);
    }
    if let Some(gradients) = gradients {
        request = request.field_gradients(gradients.as_slice_mut()?.as_chunks_mut().0.as_chunks_mut().0);
    }
    request = if energy { request.energy() } else { request };
    Ok(if virial { request.virial() } else { request })
}

fn sums(summary: Summary) -> Sums {
    (summary.energy, summary.terms.map(|terms| terms.named().collect()), summary.virial, summary.keeps_tolerance)
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python, system: &System, options: &Options) -> PyResult<Self> {
        system
            .detached(py, |system| pme::Solver::new(system, &options.0.clone().keeping_origins()))
            .map(|solver| Self(Mutex::new(solver)))
    }

    fn compute(
        &self,
        py: Python,
        arrays: [Array; 3],
        periodic: [bool; 3],
        dipoles: Option<Array>,
        mut buffers: [Buffer; 6],
        switches: [bool; 3],
    ) -> PyResult<Sums> {
        let ([positions, charges, vectors], request) = (&arrays, request(&mut buffers, switches)?);
        let (positions, charges, cell) = (rows(positions)?, charges.as_slice()?, convert::cell(vectors, periodic)?);
        self.step(py, dipoles, |solver| solver.compute(positions, charges, &cell, request)).map(sums)
    }

    /// Like `compute`, after it has written the `free` charges into `charges`.
    fn equilibrate(
        &self,
        py: Python,
        arrays: (Array, PyReadwriteArrayDyn<f64>, Array),
        periodic: [bool; 3],
        dipoles: Option<Array>,
        request: ([Buffer; 6], [bool; 3]),
        free: &FreeCharges,
    ) -> PyResult<(Sums, usize, f64, [Vec<f64>; 2])> {
        let ((positions, mut charges, vectors), (mut buffers, switches)) = (arrays, request);
        let (positions, charges, cell) =
            (rows(&positions)?, charges.as_slice_mut()?, convert::cell(&vectors, periodic)?);
        let request = self::request(&mut buffers, switches)?;
        let found =
            self.step(py, dipoles, |solver| solver.equilibrate(positions, charges, &cell, &free.view(), request))?;
        Ok((sums(found.summary), found.iterations, found.residual, [found.group_charges, found.group_potentials]))
    }

    fn derivative<'py>(
        &self,
        py: Python<'py>,
        arrays: [Array; 3],
        periodic: [bool; 3],
        changes: [Array; 3],
    ) -> PyResult<(DerivativeParts<'py>, bool)> {
        let ([positions, charges, vectors], changes) = (&arrays, Changes::new(&changes)?);
        let (positions, charges, cell) = (rows(positions)?, charges.as_slice()?, convert::cell(vectors, periodic)?);
        let change = self.with(py, |solver| solver.derivative(positions, charges, &cell, &changes.direction()));
        let change = change.map_err(exception)?;
        let keeps_tolerance = change.keeps_tolerance;
        Ok((convert::derivative(py, change)?, keeps_tolerance))
    }

    fn replace_system(&self, py: Python, system: &System) -> PyResult<()> {
        system.detached(py, |system| self.0.lock().unwrap_or_else(PoisonError::into_inner).replace_system(system))
    }

    fn plan<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        convert::plan(py, self.with(py, |solver| solver.plan().entries()))
    }

    fn add_lennard_jones(&self, py: Python, terms: &LennardJones, name: &str) -> PyResult<()> {
        self.with(py, |solver| terms.0.clone().named(name).add_to(solver)).map_err(exception)
    }

    fn add_pair_laws(&self, py: Python, laws: &PairLaws, name: &str) -> PyResult<()> {
        self.with(py, |solver| laws.0.clone().named(name).add_to(solver)).map_err(exception)
    }

    fn set_term_positions(&self, py: Python, name: &str, positions: Array) -> PyResult<()> {
        let positions = rows(&positions)?;
        self.with(py, |solver| solver.set_term_positions(name, positions)).map_err(exception)
    }

    fn term_forces<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let forces = self.with(py, |solver| solver.term_forces(name).map(|forces| forces.as_flattened().to_vec()));
        convert::matrix(py, forces.map_err(exception)?, 3)
    }

    fn origins<'py>(&self, py: Python<'py>) -> PyResult<Vec<Option<Bound<'py, PyDict>>>> {
        let origins = self.with(py, pme::Solver::origins);
        origins.into_iter().map(|origin| origin.map(|origin| origin::to_dict(py, origin)).transpose()).collect()
    }

    fn restore(&self, py: Python, origins: Vec<Option<Stored>>) -> PyResult<()> {
        let origins: Vec<_> =
            origins.into_iter().map(|stored| stored.map(Stored::origin).transpose()).collect::<PyResult<_>>()?;
        self.with(py, |solver| solver.restore(&origins)).map_err(exception)
    }

    fn freeze(&self, py: Python, frozen: bool) {
        self.with(py, |solver| solver.freeze(frozen));
    }

    fn discard_neighbours(&self, py: Python) {
        self.with(py, pme::Solver::discard_neighbours);
    }

    /// One row of u(r) and −u′(r)/r for each distance.
    fn short_range<'py>(&self, py: Python<'py>, distances: Array) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let distances = distances.as_slice()?;
        let values = self.with(py, |solver| {
            let function = solver.short_range()?;
            Some(distances.iter().map(|&r| function.at(r)).flat_map(|law| [law.potential, law.field_over_r]).collect())
        });
        convert::matrix(
            py,
            values.ok_or_else(|| InputError::new_err("the solver was not built with long_range_only"))?,
            2,
        )
    }
}
