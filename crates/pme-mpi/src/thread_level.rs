//! The threads that the MPI job allows.

use mpi::Threading;
use pme_core::{Error, Result};

/// Whether the process may have threads beside the one that calls MPI.
pub(crate) fn allows_threads() -> bool {
    mpi::environment::threading_support() >= Threading::Funneled
}

/// Fails on a thread that may not call MPI, and which therefore cannot tell the other ranks.
#[allow(unsafe_code, reason = "the mpi crate has no wrapper for this call")]
pub fn check_calling_thread() -> Result<()> {
    let mut is_main = 0;
    // SAFETY: any thread may make this call, and the pointer is to a live integer.
    unsafe { mpi::ffi::MPI_Is_thread_main(&mut is_main) };
    if is_main == 0 && mpi::environment::threading_support() < Threading::Serialized {
        return Err(Error::unsupported("a call from another thread than MPI's main one, below MPI_THREAD_SERIALIZED"));
    }
    Ok(())
}
