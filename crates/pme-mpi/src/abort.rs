//! A panic on one rank ends the job.

use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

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
