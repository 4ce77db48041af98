//! Options by name, so that new ones need no change of the ABI.

use std::ffi::c_char;

use pme::{Options, Value};

use crate::pointers::{create, destroy, object_mut, one, text};
use crate::status::{Outcome, Status, guard};

/// The options of a solver. Their values are checked when a solver is built.
pub struct OptionsHandle(pub Options);

unsafe fn set(options: *mut OptionsHandle, name: *const c_char, value: Value) -> Outcome {
    let OptionsHandle(options) = object_mut(options, "options")?;
    *options = options.clone().with(text(name, "name")?, value)?;
    Ok(())
}

/// Makes the default options: a tolerance of 1e-5 in reduced units, on one thread for each core.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_options_new(options: *mut *mut OptionsHandle) -> Status {
    guard(|| create(options, "options", || Ok(OptionsHandle(Options::new()))))
}

/// Frees the options. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_options_free(options: *mut OptionsHandle) {
    destroy(options);
}

/// Sets one of: tolerance, force_error, permittivity, kappa, dielectric, threads, cutoff, alpha, bandwidth,
/// wave_number_cutoff, width, skin, measure, smooth, conserve_momentum, self_term and host_scales_pairs (0 or 1),
/// long_range_only (the host's cutoff), memory_limit (in bytes).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_options_set_number(
    options: *mut OptionsHandle,
    name: *const c_char,
    value: f64,
) -> Status {
    guard(|| set(options, name, Value::Number(value)))
}

/// Sets one of:
/// - units: reduced, ev-angstrom, kcal-mol-angstrom, kj-mol-nm, atomic, si
/// - kernel: coulomb, yukawa, dispersion
/// - surface: conducting, sphere, planar
/// - method: auto, spme, prolate, direct
/// - precision: auto, single, double
/// - instructions: baseline, neon, avx2, avx512
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_options_set_text(
    options: *mut OptionsHandle,
    name: *const c_char,
    value: *const c_char,
) -> Status {
    guard(|| set(options, name, Value::Text(text(value, "value")?)))
}

/// Fixes the mesh points along each of the three cell vectors.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_options_set_mesh(options: *mut OptionsHandle, mesh: *const usize) -> Status {
    guard(|| set(options, c"mesh".as_ptr(), Value::Counts(*one(mesh, "mesh")?)))
}

/// Sets the three components of external_field, in energy over charge and length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_options_set_vector(
    options: *mut OptionsHandle,
    name: *const c_char,
    vector: *const f64,
) -> Status {
    guard(|| set(options, name, Value::Vector(*one(vector, "vector")?)))
}
