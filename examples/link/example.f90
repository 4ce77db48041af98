! One ion of caesium chloride moves off its site, in three steps.
program example
  use pme
  implicit none
  real(8) :: x(3, 2), q(2), cell(3, 3), forces(3, 2), energy
  type(pme_system) :: system
  type(pme_options) :: options
  type(pme_solver) :: solver
  integer :: step

  x = reshape([0d0, 0d0, 0d0, 0.5d0, 0.5d0, 0.5d0], [3, 2])
  q = [1, -1]
  cell = reshape([1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3])
  call system%init(x, q, cell)
  call options%set("tolerance", 1d-10)
  call solver%init(system, options)
  call system%free()
  call options%free()

  do step = 1, 3
    call solver%compute(x, q, cell, forces=forces, energy=energy)
    print "(2f14.10)", energy, forces(1, 1)
    x(1, 1) = x(1, 1) + 0.01d0
  end do
  call solver%free()
end program
