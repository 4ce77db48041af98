//! Lennard-Jones terms for a solver.

use std::ffi::c_char;

use pme_vdw::{Exception, LennardJones, Modifier};

use crate::pointers::{create, destroy, items, items_to_copy, object, object_mut, text};
use crate::solver::SolverHandle;
use crate::status::{Outcome, Status, guard, invalid};
use crate::step::write_by_atom;
use crate::system::{read_indices, read_pairs};

/// A copy of the parameters of 4 epsilon ((sigma/r)^12 - (sigma/r)^6), in the units of a solver's positions and energy.
/// They are checked when they are added to a solver. Atoms whose epsilon is zero cost nothing.
pub struct LennardJonesHandle(pub LennardJones);

unsafe fn change(
    terms: *mut LennardJonesHandle,
    changed: impl FnOnce(LennardJones) -> Outcome<LennardJones>,
) -> Status {
    guard(|| {
        let terms = object_mut(terms, "terms")?;
        terms.0 = changed(terms.0.clone())?;
        Ok(())
    })
}

/// One sigma and epsilon for each atom. `mixing` is "lorentz-berthelot" or "geometric".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_new(
    terms: *mut *mut LennardJonesHandle,
    atoms: usize,
    sigmas: *const f64,
    epsilons: *const f64,
    mixing: *const c_char,
    cutoff: f64,
) -> Status {
    guard(|| {
        create(terms, "terms", || {
            let (sigmas, epsilons) = (items_to_copy(sigmas, atoms, "sigmas")?, items(epsilons, atoms, "epsilons")?);
            Ok(LennardJonesHandle(LennardJones::per_atom(sigmas, epsilons, text(mixing, "mixing")?.parse()?, cutoff)))
        })
    })
}

/// One type for each atom, counted from 0. `sigmas` and `epsilons` are symmetric tables of `type_count` rows and columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_new_by_type(
    terms: *mut *mut LennardJonesHandle,
    atoms: usize,
    types: *const i64,
    type_count: usize,
    sigmas: *const f64,
    epsilons: *const f64,
    cutoff: f64,
) -> Status {
    guard(|| {
        create(terms, "terms", || {
            let types = read_indices(types, atoms, "type")?;
            let entries = type_count.saturating_mul(type_count);
            let (sigmas, epsilons) = (items_to_copy(sigmas, entries, "sigmas")?, items(epsilons, entries, "epsilons")?);
            Ok(LennardJonesHandle(LennardJones::by_type(&types, sigmas, epsilons, cutoff)))
        })
    })
}

/// Frees the terms. Solvers to which they were added keep them. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_free(terms: *mut LennardJonesHandle) {
    destroy(terms);
}

/// Terms of different names act side by side in one solver. The default name is empty.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_set_name(terms: *mut LennardJonesHandle, name: *const c_char) -> Status {
    change(terms, |terms| Ok(terms.named(text(name, "name")?)))
}

/// How the law ends at the cutoff: "none" (the default) or "shift", for which `start` is 0, or "switch" (OpenMM's),
/// "charmm-switch", "charmm-force-switch" or "lammps-force-switch", which begin at the distance `start`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_set_modifier(
    terms: *mut LennardJonesHandle,
    name: *const c_char,
    start: f64,
) -> Status {
    change(
        terms,
        |terms| Ok(terms.modifier(Modifier::from_name(text(name, "name")?, (start != 0.0).then_some(start))?)),
    )
}

/// What stands for the pairs beyond the cutoff: "none" (the default), "tail" for the tail correction, or "mesh" for LJ-PME.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_set_long_range(
    terms: *mut LennardJonesHandle,
    name: *const c_char,
) -> Status {
    change(terms, |terms| Ok(terms.long_range(text(name, "name")?.parse()?)))
}

/// Scales pairs as `pme_system_set_pairs` does. Without this call, the scaled pairs of the solver's charges apply.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_set_pairs(
    terms: *mut LennardJonesHandle,
    count: usize,
    atoms: *const i64,
    scales: *const f64,
) -> Status {
    change(terms, |terms| Ok(terms.scaled_pairs(&read_pairs(count, atoms, scales)?)))
}

/// Gives `count` pairs their own parameters, with no cutoff and whatever their scale. `atoms` has two entries for each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_lennard_jones_set_exceptions(
    terms: *mut LennardJonesHandle,
    count: usize,
    atoms: *const i64,
    sigmas: *const f64,
    epsilons: *const f64,
) -> Status {
    change(terms, |terms| {
        let (sigmas, epsilons): (&[f64], &[f64]) =
            (items_to_copy(sigmas, count, "sigmas")?, items(epsilons, count, "epsilons")?);
        let exception = |(index, atoms): (usize, &[i64; 2])| match atoms.map(usize::try_from) {
            [Ok(i), Ok(j)] => Ok(Exception::new(i, j, sigmas[index], epsilons[index])),
            _ => Err(invalid(format!("exception {index} names an atom before the first"))),
        };
        Ok(terms
            .exceptions(&items(atoms, count, "atoms")?.iter().enumerate().map(exception).collect::<Outcome<Vec<_>>>()?))
    })
}

/// Adds the terms to the forces, energy and virial of each later step, in place of any of the same name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_add_lennard_jones(
    solver: *mut SolverHandle,
    terms: *const LennardJonesHandle,
) -> Status {
    guard(|| Ok(object(terms, "terms")?.0.add_to(&mut object_mut(solver, "solver")?.solver)?))
}

/// Gives the terms of this `name` one position of their own for each atom, for the following steps. Their forces then
/// belong to those positions, and come from `pme_term_forces` instead of `pme_compute`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_set_term_positions(
    solver: *mut SolverHandle,
    name: *const c_char,
    atoms: usize,
    positions: *const f64,
) -> Status {
    guard(|| {
        Ok(object_mut(solver, "solver")?
            .solver
            .set_term_positions(text(name, "name")?, items(positions, atoms, "positions")?)?)
    })
}

/// Copies three entries for each atom: the force on the own position of the terms of this `name`, in the last step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_term_forces(
    solver: *const SolverHandle,
    name: *const c_char,
    atoms: usize,
    forces: *mut f64,
) -> Status {
    guard(|| write_by_atom(object(solver, "solver")?.solver.term_forces(text(name, "name")?)?, atoms, forces, "forces"))
}
