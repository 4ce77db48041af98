//! What a step is asked for, and the results that stay with its solver. One machine and many share these.

use std::ffi::c_char;

use pme::{Request, ShortRangeFunction, Summary, Terms};

use crate::pointers::{items, items_mut, object_mut, reserve, text, wanted};
use crate::status::{Outcome, invalid};

/// A flag of `pme_compute`: add to the forces instead of overwriting them.
pub const PME_ADD_FORCES: u32 = 1;
/// A flag of `pme_compute`: compute the virial of each atom too, which `pme_atom_virials` then returns.
pub const PME_ATOM_VIRIALS: u32 = 2;
/// A flag of `pme_compute`: compute the torque on each dipole too, which `pme_torques` then returns.
pub const PME_TORQUES: u32 = 4;
/// A flag of `pme_compute`: compute the field gradient at each atom too, which `pme_field_gradients` then returns.
pub const PME_FIELD_GRADIENTS: u32 = 16;

/// The results that a caller wants.
pub struct Buffers<'a, T> {
    pub forces: Option<&'a mut [[T; 3]]>,
    pub fields: Option<&'a mut [[T; 3]]>,
    pub potentials: Option<&'a mut [T]>,
}

impl<'a, T> Buffers<'a, T> {
    pub unsafe fn new(atoms: usize, forces: *mut T, potentials: *mut T, fields: *mut T) -> Outcome<Self> {
        Ok(Self {
            forces: wanted(forces, atoms, "forces")?,
            fields: wanted(fields, atoms, "fields")?,
            potentials: wanted(potentials, atoms, "potentials")?,
        })
    }
}

/// The arguments of a step that say what to compute, beside the buffers.
#[derive(Clone, Copy)]
pub struct Switches {
    pub atoms: usize,
    pub flags: u32,
    pub energy: *mut f64,
    pub virial: *mut f64,
}

/// The results of the last step that the caller fetches afterwards.
#[derive(Default)]
pub struct Kept {
    terms: Option<Terms>,
    atom_virials: Fetched<[[f64; 3]; 3], PME_ATOM_VIRIALS>,
    pub torques: Fetched<[f64; 3], PME_TORQUES>,
    pub field_gradients: Fetched<[[f64; 3]; 3], PME_FIELD_GRADIENTS>,
}

/// A value for each atom, which a step computes if it has the `FLAG`.
#[derive(Default)]
pub struct Fetched<T, const FLAG: u32> {
    last: Option<Vec<T>>,
    /// The values of the running step, which may fail.
    pending: Vec<T>,
}

impl<T: Copy + Default, const FLAG: u32> Fetched<T, FLAG> {
    fn buffer(&mut self, switches: Switches) -> Outcome<Option<&mut [T]>> {
        if switches.flags & FLAG == 0 {
            return Ok(None);
        }
        reserve(&mut self.pending, switches.atoms)?;
        self.pending.resize(switches.atoms, T::default());
        Ok(Some(&mut self.pending))
    }

    fn finish(&mut self, switches: Switches) {
        match switches.flags & FLAG {
            0 => self.last = None,
            _ => std::mem::swap(self.last.get_or_insert_default(), &mut self.pending),
        }
    }

    /// The `names` are those of the caller's array and of the flag.
    pub unsafe fn write(&self, atoms: usize, values: *mut f64, [name, flag]: [&'static str; 2]) -> Outcome {
        let last = self.last.as_ref().ok_or_else(|| invalid(format!("the last step did not have {flag}")))?;
        write_by_atom(last, atoms, values, name)
    }
}

impl Kept {
    pub fn request<'a>(&'a mut self, buffers: Buffers<'a, f64>, switches: Switches) -> Outcome<Request<'a>> {
        let Switches { flags, energy, virial, .. } = switches;
        if flags & !(PME_ADD_FORCES | PME_ATOM_VIRIALS | PME_TORQUES | PME_FIELD_GRADIENTS) != 0 {
            return Err(invalid(format!("the flags {flags:#x} are not known")));
        }
        let with_forces = if flags & PME_ADD_FORCES != 0 { Request::add_forces } else { Request::forces };
        let mut request = buffers.forces.into_iter().fold(Request::new(), with_forces);
        request = buffers.fields.into_iter().fold(request, Request::fields);
        request = buffers.potentials.into_iter().fold(request, Request::potentials);
        request = self.atom_virials.buffer(switches)?.into_iter().fold(request, Request::atom_virials);
        request = self.torques.buffer(switches)?.into_iter().fold(request, Request::torques);
        request = self.field_gradients.buffer(switches)?.into_iter().fold(request, Request::field_gradients);
        request = if energy.is_null() { request } else { request.energy() };
        Ok(if virial.is_null() { request } else { request.virial() })
    }

    /// After a step has succeeded: writes its energy and virial to the caller, and keeps the rest.
    pub unsafe fn finish(&mut self, summary: &Summary, switches: Switches) -> Outcome {
        self.terms = summary.terms;
        self.atom_virials.finish(switches);
        self.torques.finish(switches);
        self.field_gradients.finish(switches);
        write_sum(switches.energy, "energy", summary.energy)?;
        write_sum(switches.virial, "virial", summary.virial)
    }

    pub unsafe fn write_term(&self, name: *const c_char, value: *mut f64) -> Outcome {
        let (terms, name) =
            (self.terms.ok_or_else(|| invalid("the last step computed no energy"))?, text(name, "name")?);
        let term = terms.named().find(|term| term.0 == name);
        *object_mut(value, "value")? = term.ok_or_else(|| invalid(format!("there is no term named {name:?}")))?.1;
        Ok(())
    }

    pub unsafe fn write_atom_virials(&self, atoms: usize, virials: *mut f64) -> Outcome {
        self.atom_virials.write(atoms, virials, ["virials", "PME_ATOM_VIRIALS"])
    }
}

/// Copies what was `found` to the caller's array of this `name`, which has room for so many `atoms`.
pub unsafe fn write_by_atom<T: Copy>(found: &[T], atoms: usize, values: *mut f64, name: &'static str) -> Outcome {
    pme::Error::check_length(name, found.len(), atoms)?;
    items_mut(values, atoms, name).map(|values| values.copy_from_slice(found))
}

pub unsafe fn write_sum<T>(out: *mut f64, name: &str, sum: Option<T>) -> Outcome {
    wanted(out, 1, name)?.into_iter().flatten().zip(sum).for_each(|(out, sum): (&mut T, _)| *out = sum);
    Ok(())
}

pub unsafe fn write_short_range(
    function: Option<&ShortRangeFunction>,
    count: usize,
    distances: *const f64,
    potentials: *mut f64,
    fields_over_r: *mut f64,
) -> Outcome {
    let function = function.ok_or_else(|| invalid("the solver was not built with long_range_only"))?;
    let distances: &[f64] = items(distances, count, "distances")?;
    if let Some(index) = distances.iter().position(|&r| r.is_nan() || r <= 0.0) {
        return Err(invalid(format!("distance {index} is not positive")));
    }
    let (mut potentials, mut fields) =
        (wanted(potentials, count, "potentials")?, wanted(fields_over_r, count, "fields_over_r")?);
    for (index, law) in distances.iter().map(|&r| function.at(r)).enumerate() {
        potentials.iter_mut().for_each(|potentials| potentials[index] = law.potential);
        fields.iter_mut().for_each(|fields| fields[index] = law.field_over_r);
    }
    Ok(())
}
