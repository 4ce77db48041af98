//! Results that need no solver to be kept.

use pme::{PairFunction, Results};

use crate::options::OptionsHandle;
use crate::pointers::{items_mut, items_to_copy, object, wanted};
use crate::status::{Outcome, Status, guard};
use crate::system::{SystemHandle, read_indices};

unsafe fn write<Item: Copy>(out: *mut f64, name: &str, values: &[Item]) -> Outcome {
    wanted(out, values.len(), name).map(|out| out.into_iter().for_each(|out| out.copy_from_slice(values)))
}

/// Computes each of `count` systems once, with the threads divided among them. They may differ in size, cell and
/// periodicity. `energies` and `virials` (3 x 3) get one entry for each system, and `forces` and `potentials` one for
/// each atom, system after system. Any result may be null. The message of an error names its system, counted from 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_compute_batch(
    count: usize,
    systems: *const *const SystemHandle,
    options: *const OptionsHandle,
    energies: *mut f64,
    forces: *mut f64,
    potentials: *mut f64,
    virials: *mut f64,
) -> Status {
    guard(|| {
        let view = |(index, &system)| object(system, &format!("system {index}")).map(SystemHandle::view);
        let systems: Vec<_> =
            items_to_copy(systems, count, "systems")?.iter().enumerate().map(view).collect::<Outcome<_>>()?;
        let all = pme::compute_batch(&systems, &object(options, "options")?.0)?;
        let joined = |part: fn(&Results) -> &[f64]| all.iter().flat_map(part).copied().collect::<Vec<_>>();
        write(energies, "energies", &joined(|results| std::slice::from_ref(&results.energy)))?;
        write(forces, "forces", &joined(|results| results.forces.as_flattened()))?;
        write(potentials, "potentials", &joined(|results| &results.potentials))?;
        write(virials, "virials", &joined(|results| results.virial.as_flattened()))
    })
}

/// The potential and the field at `count` points. Either result may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_probe(
    system: *const SystemHandle,
    options: *const OptionsHandle,
    count: usize,
    points: *const f64,
    potentials: *mut f64,
    fields: *mut f64,
) -> Status {
    guard(|| {
        let probes = pme::probe(
            &object(system, "system")?.view(),
            items_to_copy(points, count, "points")?,
            &object(options, "options")?.0,
        )?;
        write(potentials, "potentials", &probes.potentials).and(write(fields, "fields", &probes.fields))
    })
}

/// The exact mean potential on `count` planes across the cell vector `axis` (0, 1 or 2), at these distances from the
/// origin. The other two vectors must be periodic.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_planar_average(
    system: *const SystemHandle,
    options: *const OptionsHandle,
    axis: usize,
    count: usize,
    heights: *const f64,
    potentials: *mut f64,
) -> Status {
    guard(|| {
        let means = pme::planar_average(
            &object(system, "system")?.view(),
            axis,
            items_to_copy(heights, count, "heights")?,
            &object(options, "options")?.0,
        )?;
        items_mut(potentials, count, "potentials").map(|potentials| potentials.copy_from_slice(&means))
    })
}

/// The function whose sum over pairs, times their charges, is the energy of any neutral system in the cell of
/// `system`, and its gradient, at `count` separations. Either result may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_function(
    system: *const SystemHandle,
    options: *const OptionsHandle,
    count: usize,
    separations: *const f64,
    values: *mut f64,
    gradients: *mut f64,
) -> Status {
    guard(|| {
        let mut function = PairFunction::new(&object(system, "system")?.cell, &object(options, "options")?.0)?;
        let separations = items_to_copy(separations, count, "separations")?.iter();
        let found: (Vec<_>, Vec<_>) =
            separations.map(|&separation| function.at(separation)).collect::<pme::Result<_>>()?;
        write(values, "values", &found.0).and(write(gradients, "gradients", &found.1))
    })
}

/// The second derivatives of the energy by the charges: one row and one column for each atom.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_interaction_matrix(
    system: *const SystemHandle,
    options: *const OptionsHandle,
    matrix: *mut f64,
) -> Status {
    guard(|| {
        let system = object(system, "system")?;
        let matrix = items_mut(matrix, system.atoms().saturating_pow(2), "matrix")?;
        matrix.copy_from_slice(&pme::interaction_matrix(&system.view(), &object(options, "options")?.0)?);
        Ok(())
    })
}

/// The energies between `count` groups, as one row and one column for each. `groups` has that of each atom, from 0.
///
/// Entries (a, b) and (b, a) both hold the whole energy between two groups, and (a, a) that within one. So the entries
/// with a <= b sum to the energy. Each group costs about a step.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_group_energies(
    system: *const SystemHandle,
    options: *const OptionsHandle,
    groups: *const i64,
    count: usize,
    energies: *mut f64,
) -> Status {
    guard(|| {
        let (system, options) = (object(system, "system")?, &object(options, "options")?.0);
        let (groups, out) =
            (read_indices(groups, system.atoms(), "group")?, items_mut(energies, count.saturating_pow(2), "energies")?);
        out.copy_from_slice(&pme::group_energies(&system.view(), &groups, count, options)?);
        Ok(())
    })
}
