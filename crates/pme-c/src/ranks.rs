//! The solver on an MPI communicator. The functions are always there, so that one header serves every build.

use std::ffi::c_char;

use pme::{Error, ErrorKind, Value};

use self::backend::Solver;
use crate::lennard_jones::LennardJonesHandle;
use crate::options::OptionsHandle;
use crate::pair_laws::PairLawsHandle;
use crate::pointers::{MAX_ITEMS, destroy, items, items_mut, items_to_copy, object, object_mut, reserve, text};
use crate::status::{Failure, Outcome, Status, guard, invalid};
use crate::step::{Buffers, Kept, Switches, write_by_atom, write_short_range};
use crate::system::{SystemHandle, read_cell, read_indices};

#[cfg_attr(feature = "mpi", path = "ranks/with_mpi.rs")]
#[cfg_attr(not(feature = "mpi"), path = "ranks/without_mpi.rs")]
mod backend;

/// One rank's part of a solver. All ranks call its functions together, and get the same status and message.
pub struct MpiSolverHandle {
    solver: Solver,
    periodic: [bool; 3],
    ids: Vec<usize>,
    kept: Kept,
}

unsafe fn read_ids(ids: *const i64, atoms: usize, out: &mut Vec<usize>) -> Outcome {
    let ids = items::<i64, _>(ids, atoms, "ids")?;
    Error::check_limit("the number of atoms", atoms as f64, MAX_ITEMS)?;
    reserve(out, atoms)?;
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
        let (periodic, kept) = (system.cell.periodic(), Kept::default());
        *out = Box::into_raw(Box::new(MpiSolverHandle { solver, periodic, ids: own_ids, kept }));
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
        let MpiSolverHandle { solver, periodic, ids: own_ids, kept } = object_mut(solver, "solver")?;
        let switches = Switches { atoms, flags, energy, virial };
        let buffers = read_ids(ids, atoms, own_ids).and_then(|()| Buffers::new(atoms, forces, potentials, fields));
        let arguments = as_error(buffers.and_then(|buffers| kept.request(buffers, switches)).and_then(|request| {
            Ok((
                items(positions, atoms, "positions")?,
                items(charges, atoms, "charges")?,
                read_cell(cell, *periodic)?,
                request,
            ))
        }));
        let summary = solver.compute_if_valid(own_ids, arguments)?;
        kept.finish(&summary, switches)
    })
}

/// Like `pme_solver_replace_system`, with the `ids` and the `system` of `pme_mpi_solver_new`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_solver_replace_system(
    solver: *mut MpiSolverHandle,
    ids: *const i64,
    system: *const SystemHandle,
) -> Status {
    guard(|| {
        let MpiSolverHandle { solver, periodic, ids: own_ids, .. } = object_mut(solver, "solver")?;
        let system =
            object(system, "system").and_then(|system| read_ids(ids, system.atoms(), own_ids).map(|()| system));
        let system = solver.agree(as_error(system))?;
        solver.replace_system(own_ids, &system.view())?;
        *periodic = system.cell.periodic();
        Ok(())
    })
}

/// Like `pme_solver_add_lennard_jones`. The parameters or types of `terms` are those of this rank's atoms, which have
/// these `ids`, and their scaled pairs name atoms by id. Exceptions and the long-range treatment "mesh" are not supported.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_solver_add_lennard_jones(
    solver: *mut MpiSolverHandle,
    atoms: usize,
    ids: *const i64,
    terms: *const LennardJonesHandle,
) -> Status {
    guard(|| {
        let MpiSolverHandle { solver, ids: own_ids, .. } = object_mut(solver, "solver")?;
        let terms = solver.agree(as_error(read_ids(ids, atoms, own_ids).and_then(|()| object(terms, "terms"))))?;
        Ok(solver.add(own_ids, &terms.0)?)
    })
}

/// Like `pme_solver_add_pair_laws`. The types and factors of `laws` are those of this rank's atoms, which have these `ids`,
/// and their scaled pairs name atoms by id. All ranks give the same laws.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_solver_add_pair_laws(
    solver: *mut MpiSolverHandle,
    atoms: usize,
    ids: *const i64,
    laws: *const PairLawsHandle,
) -> Status {
    guard(|| {
        let MpiSolverHandle { solver, ids: own_ids, .. } = object_mut(solver, "solver")?;
        let laws = solver.agree(as_error(read_ids(ids, atoms, own_ids).and_then(|()| object(laws, "laws"))))?;
        Ok(solver.add(own_ids, &laws.0)?)
    })
}

/// Like `pme_solver_set_term_positions`, for the atoms that this rank has in the following steps. It does not communicate.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_solver_set_term_positions(
    solver: *mut MpiSolverHandle,
    name: *const c_char,
    atoms: usize,
    positions: *const f64,
) -> Status {
    guard(|| {
        Ok(object_mut(solver, "solver")?
            .solver
            .set_term_positions(text(name, "name")?, items_to_copy(positions, atoms, "positions")?)?)
    })
}

/// Like `pme_term_forces`, for the atoms that this rank had in the last step. Any rank may call it alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_term_forces(
    solver: *const MpiSolverHandle,
    name: *const c_char,
    atoms: usize,
    forces: *mut f64,
) -> Status {
    guard(|| write_by_atom(object(solver, "solver")?.solver.term_forces(text(name, "name")?)?, atoms, forces, "forces"))
}

/// Like `pme_energy_term`, for the whole system. Any rank may call it alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_energy_term(
    solver: *const MpiSolverHandle,
    name: *const c_char,
    value: *mut f64,
) -> Status {
    guard(|| object(solver, "solver")?.kept.write_term(name, value))
}

/// Like `pme_atom_virials`, for the atoms that this rank had in the last step. Any rank may call it alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_atom_virials(
    solver: *const MpiSolverHandle,
    atoms: usize,
    virials: *mut f64,
) -> Status {
    guard(|| object(solver, "solver")?.kept.write_atom_virials(atoms, virials))
}

/// Like `pme_short_range`. Any rank may call it alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_short_range(
    solver: *const MpiSolverHandle,
    count: usize,
    distances: *const f64,
    potentials: *mut f64,
    fields_over_r: *mut f64,
) -> Status {
    guard(|| {
        write_short_range(object(solver, "solver")?.solver.short_range(), count, distances, potentials, fields_over_r)
    })
}

/// Like `pme_group_energies` on all ranks together, with the first arguments of `pme_mpi_solver_new`. `groups` has the
/// group of each of this rank's atoms. Every rank gets all energies.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_mpi_group_energies(
    communicator: i32,
    ids: *const i64,
    system: *const SystemHandle,
    options: *const OptionsHandle,
    groups: *const i64,
    count: usize,
    energies: *mut f64,
) -> Status {
    guard(|| {
        let (host, mut own_ids) = (backend::Host::new(communicator)?, Vec::new());
        let (system, options, groups, out) = host.agree(as_error((|| {
            let system = object(system, "system")?;
            read_ids(ids, system.atoms(), &mut own_ids)?;
            let (groups, out) = (
                read_indices(groups, system.atoms(), "group")?,
                items_mut(energies, count.saturating_pow(2), "energies")?,
            );
            Ok((system, object(options, "options")?, groups, out))
        })()))?;
        out.copy_from_slice(&host.group_energies(&own_ids, &system.view(), (&groups, count), &options.0)?);
        Ok(())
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
