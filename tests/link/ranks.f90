! Caesium chloride with one ion on each of two ranks, and none on a third.
program ranks
  use mpi
  use pme
  implicit none
  type(pme_options) :: options
  type(pme_system) :: system
  type(pme_mpi_solver) :: solver
  real(8), allocatable :: x(:, :), q(:), forces(:, :)
  integer, allocatable :: ids(:)
  real(8) :: cell(3, 3) = reshape([1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3]), energy
  real(8), parameter :: madelung = 1.762674773070988d0
  integer :: rank, stat

  call mpi_init(stat)
  call mpi_comm_rank(mpi_comm_world, rank, stat)
  ids = pack([rank + 1], rank < 2)
  q = 3d0 - 2*ids
  x = spread(0.5d0*ids, 1, 3)
  forces = x
  call options%set("tolerance", 1d-9)
  call system%init(x, q, cell)
  ! Excluding the pair takes out one of the eight bonds.
  if (rank == 2) call system%set_pairs(reshape([1, 2], [2, 1]), [0d0])
  call solver%init(mpi_comm_world, ids, system, options)

  call solver%compute([ids, pack([7], rank == 1)], x, q, cell, energy=energy, stat=stat)
  if (stat /= pme_invalid_input) error stop "a wrong shape on one rank is an error on all"
  call solver%compute(ids, x, q, cell, forces, energy=energy)
  if (abs(energy - (1 - madelung)/sqrt(0.75d0)) > 1d-8) error stop "the energy is wrong"
  if (any(abs(norm2(forces, 1) - 1/0.75d0) > 1d-8)) error stop "the force is wrong"
  if (solver%plan_number("measured_force_error") > 1d-9) error stop "the plan is too loose"
  call solver%free()
  call mpi_finalize(stat)
end program
