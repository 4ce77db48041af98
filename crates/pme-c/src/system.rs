//! The system that a solver is built for.

use pme::{Cell, ScaledPair, System};

use crate::pointers::{create, destroy, items, items_to_copy, object_mut, one};
use crate::status::{Outcome, Status, guard, invalid};

/// A copy of a configuration, with its scaled pairs, widths and dipoles.
pub struct SystemHandle {
    positions: Vec<[f64; 3]>,
    charges: Vec<f64>,
    pub cell: Cell,
    pairs: Vec<ScaledPair>,
    widths: Option<Vec<f64>>,
    dipoles: Option<Vec<[f64; 3]>>,
}

impl SystemHandle {
    pub fn view(&self) -> System<'_> {
        let system = System::new(&self.positions, &self.charges, self.cell).with_pairs(&self.pairs);
        let system = self.dipoles.as_ref().map_or(system, |dipoles| system.with_dipoles(dipoles));
        self.widths.as_ref().map_or(system, |widths| system.with_widths(widths))
    }

    pub fn atoms(&self) -> usize {
        self.charges.len()
    }

    unsafe fn new<T: Copy + Into<f64>>(
        atoms: usize,
        positions: *const T,
        charges: *const T,
        cell: *const T,
        periodic: *const bool,
    ) -> Outcome<Self> {
        Ok(Self {
            positions: items_to_copy::<[T; 3], _>(positions, atoms, "positions")?
                .iter()
                .map(|position| position.map(T::into))
                .collect(),
            charges: items::<T, _>(charges, atoms, "charges")?.iter().map(|&charge| charge.into()).collect(),
            // Bytes, since some Fortran compilers store true as another value than one.
            cell: read_cell(cell, one::<[u8; 3], _>(periodic, "periodic")?.map(|flag| flag != 0))?,
            pairs: Vec::new(),
            widths: None,
            dipoles: None,
        })
    }
}

pub unsafe fn read_cell<T: Copy + Into<f64>>(cell: *const T, periodic: [bool; 3]) -> Outcome<Cell> {
    Ok(Cell::with_periodicity(one::<[[T; 3]; 3], _>(cell, "cell")?.map(|vector| vector.map(T::into)), periodic)?)
}

/// Reads the type or the group of each atom, which `kind` names.
pub unsafe fn read_indices(indices: *const i64, atoms: usize, kind: &str) -> Outcome<Vec<usize>> {
    let index = |(atom, &index): (usize, &i64)| {
        usize::try_from(index).map_err(|_| invalid(format!("atom {atom} has a {kind} before the first")))
    };
    items_to_copy(indices, atoms, &format!("{kind}s"))?.iter().enumerate().map(index).collect()
}

/// Reads `count` pairs of atoms with their scales.
pub unsafe fn read_pairs(count: usize, atoms: *const i64, scales: *const f64) -> Outcome<Vec<ScaledPair>> {
    let rows =
        items_to_copy::<[i64; 2], _>(atoms, count, "atoms")?.iter().zip(items::<f64, _>(scales, count, "scales")?);
    let pair = |(index, (atoms, &scale)): (usize, (&[i64; 2], &f64))| match atoms.map(usize::try_from) {
        [Ok(i), Ok(j)] => Ok(ScaledPair::new(i, j, scale)),
        _ => Err(invalid(format!("scaled pair {index} names an atom before the first"))),
    };
    rows.enumerate().map(pair).collect()
}

/// Copies a configuration. `periodic` has a flag for each cell vector; a vector that is not periodic is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_system_new(
    system: *mut *mut SystemHandle,
    atoms: usize,
    positions: *const f64,
    charges: *const f64,
    cell: *const f64,
    periodic: *const bool,
) -> Status {
    guard(|| create(system, "system", || SystemHandle::new(atoms, positions, charges, cell, periodic)))
}

/// `pme_system_new` from arrays of float.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_system_new_float(
    system: *mut *mut SystemHandle,
    atoms: usize,
    positions: *const f32,
    charges: *const f32,
    cell: *const f32,
    periodic: *const bool,
) -> Status {
    guard(|| create(system, "system", || SystemHandle::new(atoms, positions, charges, cell, periodic)))
}

/// Frees the system. Solvers that were built for it live on. A null pointer is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_system_free(system: *mut SystemHandle) {
    destroy(system);
}

/// Scales `count` pairs. `atoms` has two entries for each, and `scales` one; zero excludes the pair.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_system_set_pairs(
    system: *mut SystemHandle,
    count: usize,
    atoms: *const i64,
    scales: *const f64,
) -> Status {
    guard(|| {
        object_mut(system, "system")?.pairs = read_pairs(count, atoms, scales)?;
        Ok(())
    })
}

/// Makes each charge a Gaussian cloud with a standard deviation from `widths`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_system_set_widths(system: *mut SystemHandle, widths: *const f64) -> Status {
    guard(|| {
        let system = object_mut(system, "system")?;
        system.widths = Some(items(widths, system.atoms(), "widths")?.to_vec());
        Ok(())
    })
}

/// Gives each atom a point dipole beside its charge. `dipoles` has three entries for each atom.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pme_system_set_dipoles(system: *mut SystemHandle, dipoles: *const f64) -> Status {
    guard(|| {
        let system = object_mut(system, "system")?;
        system.dipoles = Some(items(dipoles, system.atoms(), "dipoles")?.to_vec());
        Ok(())
    })
}
