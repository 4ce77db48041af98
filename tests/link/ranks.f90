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
  block
    real(8) :: virials(3, 3, size(q)), energies(2, 2), short(1), slopes(1)
    type(pme_lennard_jones) :: terms
    type(pme_pair_laws) :: laws
    call system%init(x, q, cell)
    call solver%replace_system(ids, system)
    call solver%compute(ids, x, q, cell, atom_virials=virials)
    if (any(abs(virials(2, 2, :) + madelung/sqrt(0.75d0)/6) > 1d-8)) error stop "the virials of the atoms are wrong"
    call system%mpi_group_energies(mpi_comm_world, ids, options, ids, energies)
    if (abs(sum(energies) - energies(1, 2) + madelung/sqrt(0.75d0)) > 1d-8) error stop "the group energies are wrong"
    ! Each ion has eight neighbours at the bottom of the well.
    call terms%init(0*q + sqrt(0.75d0)/2**(1/6d0), q**2, "geometric", 0.9d0)
    call solver%add_lennard_jones(ids, terms)
    call solver%compute(ids, x, q, cell, energy=energy)
    if (abs(solver%energy_term("van_der_waals") + 8) > 1d-8) error stop "the Lennard-Jones energy is wrong"
    call terms%free()
    call laws%init(ids)
    call laws%set_formula(1, 2, 0.9d0, "morse", [0.5d0, 2d0, sqrt(0.75d0)])
    call solver%add_pair_laws(ids, laws)
    call solver%compute(ids, x, q, cell, energy=energy)
    if (abs(solver%energy_term("van_der_waals") + 4) > 1d-8) error stop "the energy of the pair law is wrong"
    call laws%free()
    call options%set("long_range_only", 0.9)
    call solver%init(mpi_comm_world, ids, system, options)
    call solver%compute(ids, x, q, cell, energy=energy)
    call solver%short_range([sqrt(0.75d0)], short, slopes)
    if (abs(energy - 8*short(1) + madelung/sqrt(0.75d0)) > 1d-8) error stop "the two parts do not add up"
  end block
  call solver%free()
  call mpi_finalize(stat)
end program
