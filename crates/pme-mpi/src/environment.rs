//! What the solver has to know of the MPI job around it.

use mpi::Threading;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use pme_core::{Error, Result};

/// Runs `work`, and ends the whole job if it panics. The other ranks may be anywhere in an exchange with this one, so
/// there is no way to tell them, and they would wait forever.
pub(crate) fn or_abort<R>(work: impl FnOnce() -> R) -> R {
    struct Guard;
    impl Drop for Guard {
        fn drop(&mut self) {
            /// The exit status of a Rust program that panics.
            const PANICKED: i32 = 101;
            SimpleCommunicator::world().abort(PANICKED);
        }
    }
    let guard = Guard;
    let result = work();
    std::mem::forget(guard);
    result
}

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
