! The Fortran 2018 interface of pme. Compile the installed pme.f90 with your program, and link the pme library.
!
! Positions, dipoles, forces, fields and torques are x(3, n). Field gradients and the virials of the atoms are w(3, 3, n).
! cell(:, i) is cell vector i. Atoms are counted from 1, but error messages
! count them from 0. With the optional argument stat, a call returns its status there, and pme_error_message() names
! the cause. Without it, a failure stops the program. pme.h documents the names of options and of a plan's entries.

! Each type holds memory until its free() is called. Assignment copies the handle, not the object.
module pme
  use pme_errors, only: pme_error_message, pme_ok, pme_null_pointer, pme_invalid_input, pme_tolerance_not_met, &
                        pme_unsupported, pme_limit_exceeded, pme_internal_error
  use pme_options_module, only: pme_options
  use pme_system_module, only: pme_system
  use pme_lennard_jones_module, only: pme_lennard_jones
  use pme_pair_laws_module, only: pme_pair_laws, pme_law_function
  use pme_free_charges_module, only: pme_free_charges
  use pme_solver_module, only: pme_solver
  use pme_mpi_solver_module, only: pme_mpi_solver
  implicit none
end module
