//! The host's communicator.

use pme::{Error, Options, Result, System};
pub use pme_mpi::Solver;
use pme_mpi::mpi::topology::SimpleCommunicator;
use pme_mpi::mpi::traits::FromRaw;
use pme_mpi::mpi::{environment, ffi};

pub struct Host(SimpleCommunicator);

impl Host {
    pub fn new(fortran_handle: i32) -> Result<Self> {
        if !environment::is_initialized() || environment::is_finalized() {
            return Err(Error::invalid("communicator", "MPI is not running"));
        }
        pme_mpi::check_calling_thread()?;
        // SAFETY: MPI is running and checks the handle. The duplicate is ours alone, so the wrapper may free it.
        unsafe {
            let (host, mut own, mut joins_two_groups) = (ffi::RSMPI_Comm_f2c(fortran_handle), ffi::RSMPI_COMM_NULL, 0);
            if host == ffi::RSMPI_COMM_NULL
                || ffi::MPI_Comm_test_inter(host, &mut joins_two_groups) != 0
                || joins_two_groups != 0
                || ffi::MPI_Comm_dup(host, &mut own) != 0
            {
                return Err(Error::invalid("communicator", "it is not that of one group of ranks"));
            }
            Ok(Self(SimpleCommunicator::from_raw(own)))
        }
    }

    pub fn agree<T>(&self, result: Result<T>) -> Result<T> {
        pme_mpi::agree(&self.0, result)
    }

    pub fn solver(&self, ids: &[usize], system: &System, options: &Options) -> Result<Solver> {
        Solver::new(&self.0, ids, system, options)
    }

    pub fn group_energies(
        &self,
        ids: &[usize],
        system: &System,
        (groups, count): (&[usize], usize),
        options: &Options,
    ) -> Result<Vec<f64>> {
        pme_mpi::group_energies(&self.0, ids, system, groups, count, options)
    }
}
