//! Charge equilibration, and electrodes at constant potential.

use std::ffi::c_char;

use pme::{Condition, Equilibrium, Error, FreeCharges};

use crate::pointers::{create, destroy, items, items_mut, object, object_mut, text, wanted};
use crate::solver::{SolverHandle, solver_for};
use crate::status::{Outcome, Status, guard, invalid};
use crate::step::{Buffers, Switches};
use crate::system::{read_cell, read_indices};

/// The atoms whose charges minimise E + sum (chi q + eta q^2 / 2), with a copy of their parameters in a solver's units.
/// They are checked when they are used, and may be changed between steps.
#[derive(Default)]
pub struct FreeChargesHandle {
    atoms: Vec<usize>,
    electronegativity: Option<Vec<f64>>,
    hardness: Option<Vec<f64>>,
    groups: Option<Vec<usize>>,
    conditions: Vec<Condition>,
    total: Option<f64>,
    max_iterations: Option<usize>,
}

impl FreeChargesHandle {
    fn view(&self) -> FreeCharges<'_> {
        let mut free = FreeCharges::new(&self.atoms).total(self.total);
        free = self.electronegativity.as_deref().into_iter().fold(free, FreeCharges::electronegativity);
        free = self.hardness.as_deref().into_iter().fold(free, FreeCharges::hardness);
        free = self.groups.iter().fold(free, |free, groups| free.groups(groups, &self.conditions));
        self.max_iterations.into_iter().fold(free, FreeCharges::max_iterations)
    }

    unsafe fn read(&self, values: *const f64, name: &str) -> Outcome<Option<Vec<f64>>> {
        (!values.is_null()).then(|| items(values, self.atoms.len(), name).map(<[f64]>::to_vec)).transpose()
    }
}

unsafe fn change(free: *mut FreeChargesHandle, change: impl FnOnce(&mut FreeChargesHandle) -> Outcome) -> Status {
    guard(|| change(object_mut(free, "free_charges")?))
}

/// Makes the charges of these `count` atoms free. At first they form one conductor, whose charges sum to zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_new(
    free_charges: *mut *mut FreeChargesHandle,
    count: usize,
    atoms: *const i64,
) -> Status {
    guard(|| {
        create(free_charges, "free_charges", || {
            Ok(FreeChargesHandle {
                atoms: read_indices(atoms, count, "free atom")?,
                total: Some(0.0),
                ..Default::default()
            })
        })
    })
}

/// Frees the object. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_free(free_charges: *mut FreeChargesHandle) {
    destroy(free_charges);
}

/// The chi and eta of each free atom. Eta includes the k / (sigma sqrt(pi)) of the atom's own cloud. A null pointer gives
/// the default: a chi of zero, or just that eta, as in a perfect conductor.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_set_terms(
    free_charges: *mut FreeChargesHandle,
    electronegativity: *const f64,
    hardness: *const f64,
) -> Status {
    change(free_charges, |free| {
        (free.electronegativity, free.hardness) =
            (free.read(electronegativity, "electronegativity")?, free.read(hardness, "hardness")?);
        Ok(())
    })
}

/// Puts each free atom into one of `count` groups, counted from 0. At first, all are at the potential zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_set_groups(
    free_charges: *mut FreeChargesHandle,
    groups: *const i64,
    count: usize,
) -> Status {
    change(free_charges, |free| {
        if count > free.atoms.len() {
            return Err(invalid(format!("there are {count} groups, but only {} free atoms", free.atoms.len())));
        }
        (free.groups, free.conditions) =
            (Some(read_indices(groups, free.atoms.len(), "group")?), vec![Condition::Potential(0.0); count]);
        Ok(())
    })
}

/// Holds a group at a "potential", in energy over charge, or gives it a fixed "charge".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_set_condition(
    free_charges: *mut FreeChargesHandle,
    group: usize,
    name: *const c_char,
    value: f64,
) -> Status {
    change(free_charges, |free| {
        let count = free.conditions.len();
        let unknown = || invalid(format!("there is no group {group} among the {count} that were set, counted from 0"));
        *free.conditions.get_mut(group).ok_or_else(unknown)? = match text(name, "name")? {
            "potential" => Condition::Potential(value),
            "charge" => Condition::Charge(value),
            other => return Err(invalid(format!("a group has a potential or a charge, and no {other:?}"))),
        };
        Ok(())
    })
}

/// The sum of all free charges. A null pointer leaves it free, which slabs and wires refuse.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_set_total(free_charges: *mut FreeChargesHandle, total: *const f64) -> Status {
    change(free_charges, |free| {
        free.total = (!total.is_null()).then(|| object(total, "total")).transpose()?.copied();
        Ok(())
    })
}

/// The iterations after which an equilibration gives up. The default is 500.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_free_charges_set_max_iterations(
    free_charges: *mut FreeChargesHandle,
    limit: usize,
) -> Status {
    change(free_charges, |free| {
        free.max_iterations = Some(limit);
        Ok(())
    })
}

/// Writes the free charges that minimise the energy into `charges`, and does what `pme_compute` does with them.
///
/// The energy is the minimised one. The first call starts from the given charges, and later ones from an extrapolation
/// of the last solutions. On failure, nothing is written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_equilibrate(
    solver: *mut SolverHandle,
    free_charges: *const FreeChargesHandle,
    atoms: usize,
    positions: *const f64,
    charges: *mut f64,
    cell: *const f64,
    flags: u32,
    forces: *mut f64,
    potentials: *mut f64,
    fields: *mut f64,
    energy: *mut f64,
    virial: *mut f64,
) -> Status {
    guard(|| {
        let SolverHandle { solver, periodic, kept, equilibrium, .. } = solver_for(solver, atoms)?;
        let switches = Switches { atoms, flags, energy, virial };
        let request = kept.request(Buffers::new(atoms, forces, potentials, fields)?, switches)?;
        let (positions, charges) = (items(positions, atoms, "positions")?, items_mut(charges, atoms, "charges")?);
        let (cell, free) = (read_cell(cell, *periodic)?, object(free_charges, "free_charges")?.view());
        let found = solver.equilibrate(positions, charges, &cell, &free, request)?;
        kept.finish(&equilibrium.insert(found).summary, switches)
    })
}

/// What the last equilibration found: its iterations, its rms residual as a potential, and the charge and potential of
/// each of its `groups`, of which there is one if none were set. Each result may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_equilibrium(
    solver: *const SolverHandle,
    iterations: *mut usize,
    residual: *mut f64,
    groups: usize,
    group_charges: *mut f64,
    group_potentials: *mut f64,
) -> Status {
    guard(|| {
        let last = object(solver, "solver")?.equilibrium.as_ref();
        let found: &Equilibrium = last.ok_or_else(|| invalid("the solver has not equilibrated any charges"))?;
        let by_group = [(group_charges, &found.group_charges), (group_potentials, &found.group_potentials)];
        for (out, values) in by_group.into_iter().filter(|(out, _)| !out.is_null()) {
            Error::check_length("the array for the groups", values.len(), groups)?;
            items_mut(out, groups, "the array for the groups")?.copy_from_slice(values);
        }
        wanted(iterations, 1, "iterations")?.into_iter().for_each(|out| out[0] = found.iterations);
        wanted(residual, 1, "residual")?.into_iter().for_each(|out| out[0] = found.residual);
        Ok(())
    })
}
