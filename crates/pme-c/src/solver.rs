//! The solver and its steps.

use std::ffi::c_char;

use pme::{Direction, Equilibrium, Error, Solver, Value};

use crate::options::OptionsHandle;
use crate::pointers::{create, destroy, items, items_mut, object, object_mut, one, text, wanted};
use crate::status::{Outcome, Status, guard, invalid};
use crate::step::{Buffers, Kept, PME_ADD_FORCES, Switches, write_short_range, write_sum};
use crate::system::{SystemHandle, read_cell};

/// Computes one system again and again, and plans anew by itself when that is needed.
pub struct SolverHandle {
    pub solver: Solver,
    pub periodic: [bool; 3],
    pub kept: Kept,
    pub equilibrium: Option<Equilibrium>,
    /// Positions, forces and fields in double precision, for hosts that have float.
    vectors: [Vec<[f64; 3]>; 3],
    /// Charges and potentials likewise.
    scalars: [Vec<f64>; 2],
}

/// The solver of a step, unless that has a wrong number of `atoms`. Nothing may be read or allocated for those before.
pub unsafe fn solver_for<'a>(solver: *mut SolverHandle, atoms: usize) -> Outcome<&'a mut SolverHandle> {
    let handle = object_mut(solver, "solver")?;
    Error::check_length("positions", handle.solver.atoms(), atoms)?;
    Ok(handle)
}

/// Plans for `system`, and measures the plan on it. Both arguments may be freed afterwards.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_new(
    solver: *mut *mut SolverHandle,
    system: *const SystemHandle,
    options: *const OptionsHandle,
) -> Status {
    guard(|| {
        create(solver, "solver", || {
            let (system, (kept, vectors, scalars)) = (object(system, "system")?, Default::default());
            let solver = Solver::new(&system.view(), &object(options, "options")?.0)?;
            Ok(SolverHandle { solver, periodic: system.cell.periodic(), kept, equilibrium: None, vectors, scalars })
        })
    })
}

/// Frees the solver. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_free(solver: *mut SolverHandle) {
    destroy(solver);
}

/// Computes the results whose pointers are not null, and pays only for those. On failure, none is written.
///
/// `potentials` are dE/dq, `fields` are the negative gradients of the potential, and the nine entries of `virial` are
/// -dE/d(strain), which over the volume is the pressure tensor. `flags` is 0, or a sum of PME_ADD_FORCES,
/// PME_ATOM_VIRIALS, PME_TORQUES and PME_FIELD_GRADIENTS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_compute(
    solver: *mut SolverHandle,
    atoms: usize,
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
        let SolverHandle { solver, periodic, kept, .. } = solver_for(solver, atoms)?;
        let switches = Switches { atoms, flags, energy, virial };
        let request = kept.request(Buffers::new(atoms, forces, potentials, fields)?, switches)?;
        let summary = solver.compute(
            items(positions, atoms, "positions")?,
            items(charges, atoms, "charges")?,
            &read_cell(cell, *periodic)?,
            request,
        )?;
        kept.finish(&summary, switches)
    })
}

/// `pme_compute` on arrays of float. Energy and virial stay double.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_compute_float(
    solver: *mut SolverHandle,
    atoms: usize,
    positions: *const f32,
    charges: *const f32,
    cell: *const f32,
    flags: u32,
    forces: *mut f32,
    potentials: *mut f32,
    fields: *mut f32,
    energy: *mut f64,
    virial: *mut f64,
) -> Status {
    guard(|| {
        let SolverHandle { solver, periodic, kept, vectors, scalars, .. } = solver_for(solver, atoms)?;
        let ([wide_positions, wide_forces, wide_fields], [wide_charges, wide_potentials]) = (vectors, scalars);
        wide_positions.clear();
        wide_positions.extend(
            items::<[f32; 3], _>(positions, atoms, "positions")?.iter().map(|position| position.map(f64::from)),
        );
        wide_charges.clear();
        wide_charges.extend(items::<f32, _>(charges, atoms, "charges")?.iter().map(|&charge| f64::from(charge)));

        let narrow = Buffers::new(atoms, forces, potentials, fields)?;
        let wide = Buffers {
            forces: twin(&narrow.forces, wide_forces),
            fields: twin(&narrow.fields, wide_fields),
            potentials: twin(&narrow.potentials, wide_potentials),
        };
        let switches = Switches { atoms, flags: flags & !PME_ADD_FORCES, energy, virial };
        let request = kept.request(wide, switches)?;
        let summary = solver.compute(wide_positions, wide_charges, &read_cell(cell, *periodic)?, request)?;
        round_into(narrow.forces.map(<[_]>::as_flattened_mut), wide_forces.as_flattened(), flags & PME_ADD_FORCES != 0);
        round_into(narrow.fields.map(<[_]>::as_flattened_mut), wide_fields.as_flattened(), false);
        round_into(narrow.potentials, wide_potentials, false);
        kept.finish(&summary, switches)
    })
}

/// `wide` with the length of `narrow`, if that is wanted.
fn twin<'a, Narrow, Wide: Clone + Default>(
    narrow: &Option<&mut [Narrow]>,
    wide: &'a mut Vec<Wide>,
) -> Option<&'a mut [Wide]> {
    wide.resize(narrow.as_ref()?.len(), Wide::default());
    Some(wide)
}

fn round_into(narrow: Option<&mut [f32]>, wide: &[f64], adds: bool) {
    for (narrow, &wide) in narrow.unwrap_or_default().iter_mut().zip(wide) {
        *narrow = wide as f32 + if adds { *narrow } else { 0.0 };
    }
}

/// A term of the last step's energy, if that was computed: real, reciprocal, self, excluded, background or surface,
/// and van_der_waals, external or on_site if the step had those.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_energy_term(solver: *const SolverHandle, name: *const c_char, value: *mut f64) -> Status {
    guard(|| object(solver, "solver")?.kept.write_term(name, value))
}

/// Copies nine entries for each atom: its virial in the last step, if that had the flag PME_ATOM_VIRIALS. It gives the
/// atom half of each of its pairs, images included, so they sum to the virial.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_atom_virials(solver: *const SolverHandle, atoms: usize, virials: *mut f64) -> Status {
    guard(|| object(solver, "solver")?.kept.write_atom_virials(atoms, virials))
}

/// Gives the atoms these dipoles for the following steps, with three entries for each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_set_dipoles(
    solver: *mut SolverHandle,
    atoms: usize,
    dipoles: *const f64,
) -> Status {
    guard(|| Ok(object_mut(solver, "solver")?.solver.set_dipoles(items(dipoles, atoms, "dipoles")?)?))
}

/// Copies three entries for each atom: its dipole crossed with its field in the last step, if that had PME_TORQUES.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_torques(solver: *const SolverHandle, atoms: usize, torques: *mut f64) -> Status {
    guard(|| object(solver, "solver")?.kept.torques.write(atoms, torques, ["torques", "PME_TORQUES"]))
}

/// Copies nine entries for each atom: the gradient of its field in the last step, if that had PME_FIELD_GRADIENTS.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_field_gradients(solver: *const SolverHandle, atoms: usize, gradients: *mut f64) -> Status {
    guard(|| {
        object(solver, "solver")?.kept.field_gradients.write(atoms, gradients, ["gradients", "PME_FIELD_GRADIENTS"])
    })
}

/// The analytic derivative of the results by t, at the positions x + t (d_positions + x strain), the charges
/// q + t d_charges and the cell + t cell strain. Each of those three changes may be null, and so may each result.
///
/// Afterwards, the plan's number keeps_tolerance tells whether the derivative is known to be within 30 tolerances.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_derivative(
    solver: *mut SolverHandle,
    atoms: usize,
    positions: *const f64,
    charges: *const f64,
    cell: *const f64,
    d_positions: *const f64,
    d_charges: *const f64,
    strain: *const f64,
    forces: *mut f64,
    potentials: *mut f64,
    energy: *mut f64,
    virial: *mut f64,
) -> Status {
    guard(|| {
        let (SolverHandle { solver, periodic, .. }, mut direction) = (solver_for(solver, atoms)?, Direction::new());
        if !d_positions.is_null() {
            direction = direction.positions(items(d_positions, atoms, "d_positions")?);
        }
        if !d_charges.is_null() {
            direction = direction.charges(items(d_charges, atoms, "d_charges")?);
        }
        if !strain.is_null() {
            direction = direction.strain(*one(strain, "strain")?);
        }
        let (positions, charges) = (items(positions, atoms, "positions")?, items(charges, atoms, "charges")?);
        let change = solver.derivative(positions, charges, &read_cell(cell, *periodic)?, &direction)?;
        let (forces, potentials) = (wanted(forces, atoms, "forces")?, wanted(potentials, atoms, "potentials")?);
        forces.into_iter().for_each(|forces| forces.copy_from_slice(&change.forces));
        potentials.into_iter().for_each(|potentials| potentials.copy_from_slice(&change.potentials));
        write_sum(energy, "energy", Some(change.energy))?;
        write_sum(virial, "virial", Some(change.virial))
    })
}

/// Takes the number of atoms, the periodic axes, the scaled pairs, the widths and the dipoles of `system`.
///
/// The plan stays for as long as it keeps the tolerance. Lennard-Jones terms have to be added again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_replace_system(solver: *mut SolverHandle, system: *const SystemHandle) -> Status {
    guard(|| {
        let (handle, system) = (object_mut(solver, "solver")?, object(system, "system")?);
        handle.solver.replace_system(&system.view())?;
        handle.periodic = system.cell.periodic();
        Ok(())
    })
}

/// Makes the next step sort the atoms and build its neighbour list anew. That changes results only within the tolerance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_discard_neighbours(solver: *mut SolverHandle) -> Status {
    guard(|| object_mut(solver, "solver").map(|handle| handle.solver.discard_neighbours()))
}

/// Keeps the present plan whatever the system does, or with false lets it change again.
///
/// The energy is then one fixed function of positions, charges and cell. After each step, the plan's number
/// keeps_tolerance tells whether the plan still suited it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_freeze_plan(solver: *mut SolverHandle, frozen: bool) -> Status {
    guard(|| object_mut(solver, "solver").map(|handle| handle.solver.freeze(frozen)))
}

unsafe fn plan_entry(solver: *const SolverHandle, name: &str) -> Outcome<Value<'static>> {
    let entry = object(solver, "solver")?.solver.plan().entries().find(|entry| entry.0 == name);
    entry.and_then(|entry| entry.1).ok_or_else(|| invalid(format!("the plan has no value for {name:?}")))
}

/// A number of the present plan: cutoff, alpha, bandwidth, wave_number_cutoff, width, tolerance, keeps_tolerance,
/// expected_error, measured_force_error, measured_potential_error, measured_energy_error, measured_virial_error,
/// spacing, force_scale, revision, smooth or frozen. One that the plan's method lacks is an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_plan_number(solver: *const SolverHandle, name: *const c_char, value: *mut f64) -> Status {
    guard(|| match plan_entry(solver, text(name, "name")?)? {
        Value::Number(number) => object_mut(value, "value").map(|value| *value = number),
        _ => Err(invalid("that entry of the plan is not a number")),
    })
}

/// Copies the plan's method, precision or instructions into `buffer`. A `size` of 32 bytes is always enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_plan_text(
    solver: *const SolverHandle,
    name: *const c_char,
    buffer: *mut c_char,
    size: usize,
) -> Status {
    guard(|| match plan_entry(solver, text(name, "name")?)? {
        Value::Text(text) if text.len() < size => {
            items_mut(buffer, size, "buffer")?
                .iter_mut()
                .zip(text.bytes().chain([0]))
                .for_each(|(out, byte): (&mut u8, _)| *out = byte);
            Ok(())
        }
        _ => Err(invalid("that entry of the plan is not a text that fits the buffer")),
    })
}

/// The three counts of the plan's mesh. A direct sum has none, which is an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_plan_mesh(solver: *const SolverHandle, mesh: *mut usize) -> Status {
    guard(|| match plan_entry(solver, "mesh")? {
        Value::Counts(counts) => items_mut(mesh, 3, "mesh").map(|mesh| mesh.copy_from_slice(&counts)),
        _ => Err(invalid("the plan has no mesh")),
    })
}

/// With the option long_range_only: the function u(r) that the host adds for two unit charges, and -u'(r)/r, at
/// `count` distances. Either result may be null. The function never changes, so the host may tabulate it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_short_range(
    solver: *const SolverHandle,
    count: usize,
    distances: *const f64,
    potentials: *mut f64,
    fields_over_r: *mut f64,
) -> Status {
    guard(|| {
        write_short_range(object(solver, "solver")?.solver.short_range(), count, distances, potentials, fields_over_r)
    })
}
