//! The native half of the `pme_rs` package. The Python half converts arrays and holds the documentation.
#![forbid(unsafe_code)]

mod analysis;
mod convert;
mod free_charges;
mod green;
mod lennard_jones;
mod once;
mod origin;
mod pair_laws;
mod solver;

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the `pme` command, and returns its exit status.
#[pyfunction]
fn run_command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| pme_cli::run(arguments))
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        analysis::{group_energies, interaction_matrix, pair_function, planar_average, probe},
        convert::{Options, System},
        free_charges::FreeCharges,
        green::Green,
        lennard_jones::LennardJones,
        once::{compute, compute_batch, derivative_batch},
        pair_laws::PairLaws,
        run_command,
        solver::Solver,
    };
}
