//! Any pair law for a solver.

use std::ffi::{c_char, c_void};

use pme_vdw::{Law, Modifier, PairLaws};

use crate::pointers::{create, destroy, items, items_to_copy, null, object, object_mut, text};
use crate::solver::SolverHandle;
use crate::status::{Outcome, Status, guard, invalid};
use crate::system::{read_indices, read_pairs};

/// The terms p_i p_j U(r), with a law U and a cutoff for each pair of types, in the units of a solver's positions and
/// energy. Types without a law do not interact. The laws are checked and fitted when they are added to a solver.
pub struct PairLawsHandle(pub PairLaws);

/// Writes the energy U(r) of a pair and its force -U'(r) at each of `count` distances. It must return normally, and may
/// write NaN in a core that no pair enters.
pub type PairFunction = Option<
    unsafe extern "C" fn(data: *mut c_void, count: usize, distances: *const f64, energies: *mut f64, forces: *mut f64),
>;

/// Frees the `data` of a function.
pub type Release = Option<unsafe extern "C" fn(data: *mut c_void)>;

struct HostData(*mut c_void, Release);

// SAFETY: the caller of `pme_pair_laws_set_function` lets any thread use the data.
unsafe impl Send for HostData {}
// SAFETY: that caller also knows that each solver which holds the function may call it.
unsafe impl Sync for HostData {}

impl Drop for HostData {
    fn drop(&mut self) {
        if let Some(release) = self.1 {
            // SAFETY: the caller has given the function for this data, which is dropped once.
            unsafe { release(self.0) };
        }
    }
}

/// Reads the `arguments` first, so that the laws stay as they are if those are bad.
unsafe fn change<X>(
    laws: *mut PairLawsHandle,
    arguments: impl FnOnce() -> Outcome<X>,
    changed: impl FnOnce(PairLaws, X) -> PairLaws,
) -> Status {
    guard(|| {
        let (laws, arguments) = (&mut object_mut(laws, "laws")?.0, arguments()?);
        *laws = changed(std::mem::replace(laws, PairLaws::new(&[])), arguments);
        Ok(())
    })
}

unsafe fn set(laws: *mut PairLawsHandle, types: [i64; 2], cutoff: f64, law: impl FnOnce() -> Outcome<Law>) -> Status {
    let arguments = || match types.map(usize::try_from) {
        [Ok(a), Ok(b)] => Ok((a, b, law()?)),
        _ => Err(invalid("a law names a type before the first")),
    };
    change(laws, arguments, |laws, (a, b, law)| laws.between(a, b, law, cutoff))
}

/// One type for each atom, counted from 0, and no laws yet.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_new(laws: *mut *mut PairLawsHandle, atoms: usize, types: *const i64) -> Status {
    guard(|| create(laws, "laws", || Ok(PairLawsHandle(PairLaws::new(&read_indices(types, atoms, "type")?)))))
}

/// Frees the laws. Solvers to which they were added keep them. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_free(laws: *mut PairLawsHandle) {
    destroy(laws);
}

/// Gives the types `a` and `b`, in either order, the law of this `name` with its `count` parameters:
/// - "lennard-jones" (sigma, epsilon), and "mie" (sigma, epsilon, n, m), whose well also has the depth epsilon;
/// - "buckingham" (A, rho, C): A exp(-r/rho) - C/r^6;
/// - "born-mayer-huggins" (A, rho, sigma, C, D): A exp((sigma - r)/rho) - C/r^6 - D/r^8;
/// - "morse" (D, a, r0): D (e^2 - 2e) with e = exp(a (r0 - r)).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_formula(
    laws: *mut PairLawsHandle,
    a: i64,
    b: i64,
    cutoff: f64,
    name: *const c_char,
    count: usize,
    parameters: *const f64,
) -> Status {
    set(laws, [a, b], cutoff, || Ok(Law::from_name(text(name, "name")?, items(parameters, count, "parameters")?)?))
}

/// Gives two types the cubic spline through `energies` at ascending `distances`, which reach the cutoff. Its slopes come
/// from `forces`, unless that is null. A pair that is closer than the first distance is an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_table(
    laws: *mut PairLawsHandle,
    a: i64,
    b: i64,
    cutoff: f64,
    points: usize,
    distances: *const f64,
    energies: *const f64,
    forces: *const f64,
) -> Status {
    set(laws, [a, b], cutoff, || {
        let distances = items_to_copy(distances, points, "distances")?;
        let forces = (!forces.is_null()).then(|| items(forces, points, "forces")).transpose()?;
        Ok(Law::table(distances, items(energies, points, "energies")?, forces))
    })
}

/// Gives two types a `function`, which each solver calls with `data`, from any one thread at a time. Its values must not
/// change, unless it `is_varying`: then it is never fitted, but called for each of its pairs at about twenty times the cost.
/// `release` may be null. It is called once neither the laws nor any solver holds the data, also if this call fails.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_function(
    laws: *mut PairLawsHandle,
    a: i64,
    b: i64,
    cutoff: f64,
    function: PairFunction,
    data: *mut c_void,
    release: Release,
    is_varying: bool,
) -> Status {
    let data = HostData(data, release);
    set(laws, [a, b], cutoff, move || {
        let function = function.ok_or_else(|| null("function"))?;
        let call = move |distances: &[f64], energies: &mut [f64], forces: &mut [f64]| {
            // This moves all of the data into the closure, and not its pointer alone.
            let data = &data;
            energies.fill(f64::NAN);
            forces.fill(f64::NAN);
            function(data.0, distances.len(), distances.as_ptr(), energies.as_mut_ptr(), forces.as_mut_ptr());
        };
        Ok(Law::batched(call, is_varying))
    })
}

/// The factor p of each atom, such as its charge in a screened Coulomb law. By default all are one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_factors(
    laws: *mut PairLawsHandle,
    atoms: usize,
    factors: *const f64,
) -> Status {
    change(laws, || items_to_copy(factors, atoms, "factors"), PairLaws::factors)
}

/// Terms of different names act side by side in one solver. The default name is empty, as for Lennard-Jones terms.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_name(laws: *mut PairLawsHandle, name: *const c_char) -> Status {
    change(laws, || text(name, "name"), PairLaws::named)
}

/// How each law ends at its cutoff, as in `pme_lennard_jones_set_modifier`. The force switches are not supported.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_modifier(
    laws: *mut PairLawsHandle,
    name: *const c_char,
    start: f64,
) -> Status {
    change(laws, || Ok(Modifier::from_name(text(name, "name")?, (start != 0.0).then_some(start))?), PairLaws::modifier)
}

/// Whether energy and virial get all that the cutoffs and the modifier take from a uniform fluid. By default they do not.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_tail_correction(laws: *mut PairLawsHandle, has_tail: bool) -> Status {
    change(laws, || Ok(has_tail), PairLaws::tail_correction)
}

/// Scales pairs as `pme_system_set_pairs` does. Without this call, the scaled pairs of the solver's charges apply.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_pair_laws_set_pairs(
    laws: *mut PairLawsHandle,
    count: usize,
    atoms: *const i64,
    scales: *const f64,
) -> Status {
    change(laws, || read_pairs(count, atoms, scales), |laws, pairs| laws.scaled_pairs(&pairs))
}

/// Adds the laws to the forces, energy and virial of each later step, in place of any terms of the same name.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_solver_add_pair_laws(solver: *mut SolverHandle, laws: *const PairLawsHandle) -> Status {
    guard(|| Ok(object(laws, "laws")?.0.add_to(&mut object_mut(solver, "solver")?.solver)?))
}
