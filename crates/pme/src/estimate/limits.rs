//! Refuses, before any long work, what would seem to hang or would exhaust the memory.

use pme_core::communicator::Communicator;
use pme_core::{Cell, Error, Result};
use pme_math::linalg::norm;

use crate::scheme::Scheme;
use crate::{Method, Options};

/// The longest periodic vector of the reduced cell over the shortest.
const MAX_ASPECT: f64 = 1e5;

/// In nanoseconds, as all costs are.
pub(crate) const A_MINUTE: f64 = 6e10;
/// A step may take a minute plus this for each atom, which is a hundred times what a liquid takes.
const MAX_COST_PER_ATOM: f64 = 1e5;
/// Whoever asks for the direct sum expects to wait.
const MAX_DIRECT_COST: f64 = 24.0 * 60.0 * A_MINUTE;

/// Sorted atoms, halos, and the fields of the stages.
const BYTES_PER_ATOM: f64 = 200.0;
/// Smaller schemes do not ask ahead for their memory.
const MUCH_MEMORY: f64 = 6e7;

pub(crate) fn check_aspect(cell: &Cell) -> Result<()> {
    let reduced = cell.reduced();
    let lengths = (0..3).filter(|&axis| cell.periodic()[axis]).map(|axis| norm(reduced.vectors()[axis]));
    let aspect = lengths.clone().fold(0.0, f64::max) / lengths.fold(f64::INFINITY, f64::min);
    Error::check_limit("the aspect of the cell, its longest period over its shortest,", aspect, MAX_ASPECT)
}

pub(crate) fn check_scheme(scheme: &Scheme, atoms: usize, options: &Options, ranks: &dyn Communicator) -> Result<()> {
    if options.methods().eq([Method::Direct]) {
        Error::check_limit(
            "the modelled time of the direct sum, in seconds,",
            1e-9 * scheme.cost,
            1e-9 * MAX_DIRECT_COST,
        )?;
    } else {
        Error::check_limit(
            "no mesh suits these atoms, as when a single one has to cover much empty space: the modelled time of a \
             step, in seconds,",
            1e-9 * scheme.cost,
            1e-9 * (A_MINUTE + MAX_COST_PER_ATOM * atoms as f64),
        )?;
    }
    check_room_for(atoms as f64 / ranks.size() as f64, scheme.bytes / ranks.size() as f64, ranks)
}

/// For the memory that any plan of so many `atoms` on this rank needs, and some `more_bytes`.
pub(crate) fn check_room_for(atoms: f64, more_bytes: f64, ranks: &dyn Communicator) -> Result<()> {
    let bytes = BYTES_PER_ATOM * atoms + more_bytes;
    ranks.agree(if bytes < MUCH_MEMORY { Ok(()) } else { check_available(bytes as usize) })
}

/// An engine grows its buffers one by one, where a refusal would abort the process. Asking for all of it first costs
/// nothing, since no page is touched.
fn check_available(bytes: usize) -> Result<()> {
    let mut trial = Vec::<u8>::new();
    let outcome = trial.try_reserve_exact(bytes);
    std::hint::black_box(&trial);
    outcome.map_err(|_| Error::out_of_memory(bytes))
}
