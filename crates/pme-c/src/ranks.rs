//! The solver on an MPI communicator. The functions are always there, so that one header serves every build.

use std::ffi::c_char;

use pme::{Error, ErrorKind, Value};

use self::backend::Solver;
use crate::options::OptionsHandle;
use crate::pointers::{destroy, items, object, object_mut, text};
use crate::solver::{Buffers, write_sums};
use crate::status::{Failure, Outcome, Status, guard, invalid};
use crate::system::{SystemHandle, read_cell};

#[cfg_attr(feature = "mpi", path = "ranks/with_mpi.rs")]
#[cfg_attr(not(feature = "mpi"), path = "ranks/without_mpi.rs")]
mod backend;

/// One rank's part of a solver. All ranks call its functions together, and get the same status and message.
pub struct MpiSolverHandle {
    solver: Solver,
    periodic: [bool; 3],
    ids: Vec<usize>,
}

fn read_ids(ids: *const i64, atoms: usize, out: &mut Vec<usize>) -> Outcome {
    let ids = items::<i64, _>(ids, atoms, "ids")?;
    if let Some(atom) = ids.iter().position(|&id| id < 0) {
        return Err(invalid(format!("the id of atom {atom} is below the least")));
    }
    out.clear();
    out.extend(ids.iter().map(|&id| id as usize));
    Ok(())
}

/// A failure of this rank in the form in which the ranks agree on it. They fill in the rank.
fn as_error<T>(arguments: Outcome<T>) -> pme::Result<T> {
    arguments.map_err(|Failure(status, cause)| {
        let has_status = |kind: &ErrorKind| Failure::from(Error::on_rank(0, String::new(), *kind)).0 == status;
        Error::on_rank(0, cause, ErrorKind::ALL.into_iter().find(has_status).unwrap_or(ErrorKind::InvalidInput))
    })
}

/// Plans on a duplicate of `communicator`, which is given as MPI_Comm_c2f(comm). It covers bulk and slabs.
///
/// `system` holds this rank's atoms, which may be none. `ids` has a number from 0 up for each, which no other atom has.
/// The scaled pairs of `system` name atoms by those, and any rank may list any pair. A library that was built
/// without MPI returns PME_UNSUPPORTED. The option threads takes effect only from MPI_THREAD_FUNNELED on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_solver_new(
    solver: *mut *mut MpiSolverHandle,
    communicator: i32,
    ids: *const i64,
    system: *const SystemHandle,
    options: *const OptionsHandle,
) -> Status {
    guard(|| {
        let out = object_mut(solver, "solver").map(|out| {
            *out = std::ptr::null_mut();
            out
        });
        let (host, mut own_ids) = (backend::Host::new(communicator)?, Vec::new());
        let (out, system, options) = host.agree(as_error((|| {
            let out = out?;
            let system = object(system, "system")?;
            read_ids(ids, system.atoms(), &mut own_ids)?;
            Ok((out, system, object(options, "options")?))
        })()))?;
        let solver = host.solver(&own_ids, &system.view(), &options.0)?;
        *out = Box::into_raw(Box::new(MpiSolverHandle { solver, periodic: system.cell.periodic(), ids: own_ids }));
        Ok(())
    })
}

/// Frees the solver. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_solver_free(solver: *mut MpiSolverHandle) {
    destroy(solver);
}

/// Like `pme_compute`, for the atoms that this rank has now. Energy and virial are those of the whole system.
///
/// A null `solver` is the one error that the other ranks cannot learn of.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_compute(
    solver: *mut MpiSolverHandle,
    atoms: usize,
    ids: *const i64,
    positions: *const f64,
    charges: *const f64,
    cell: *const f64,
    flags: u32,
    forces: *mut f64,
    potentials: *mut f64,
    fields: *mut f64,
    energy: *mut f64,
    virial: *mut f64,
) -> Status {
    guard(|| {
        let MpiSolverHandle { solver, periodic, ids: own_ids } = object_mut(solver, "solver")?;
        let arguments = as_error((|| {
            read_ids(ids, atoms, own_ids)?;
            let request = Buffers::new(atoms, forces, potentials, fields)?.request(flags, energy, virial)?;
            Ok((
                items(positions, atoms, "positions")?,
                items(charges, atoms, "charges")?,
                read_cell(cell, *periodic)?,
                request,
            ))
        })());
        write_sums(&solver.compute_if_valid(own_ids, arguments)?, energy, virial)
    })
}

/// Like `pme_freeze_plan`. It does not communicate, and all ranks must do the same before their next step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_freeze_plan(solver: *mut MpiSolverHandle, frozen: bool) -> Status {
    guard(|| object_mut(solver, "solver").map(|handle| handle.solver.freeze(frozen)))
}

/// Like `pme_plan_number`. Any rank may call it alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_plan_number(
    solver: *const MpiSolverHandle,
    name: *const c_char,
    value: *mut f64,
) -> Status {
    guard(|| {
        let name = text(name, "name")?;
        match object(solver, "solver")?.solver.plan().entries().find(|entry| entry.0 == name) {
            Some((_, Some(Value::Number(number)))) => object_mut(value, "value").map(|value| *value = number),
            _ => Err(invalid(format!("the plan has no number named {name:?}"))),
        }
    })
}
