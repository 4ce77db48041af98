! The parts of the Fortran interface that the example leaves out, and its errors.
program interface_test
  use pme
  implicit none
  real(8) :: x(3, 3), q(3), cell(3, 3), padded(4, 3), potentials(3), matrix(3, 3), energy, field(3, 1)
  real(4) :: single_forces(3, 3)
  type(pme_system) :: system
  type(pme_options) :: options
  type(pme_solver) :: solver
  integer :: stat

  ! A slab with an in-plane shear, so that a transposed cell would show.
  x = reshape([0, 0, 0, 1, 0, 0, 2, 0, 0], [3, 3])
  q = [1, -1, 0]
  cell = reshape([4, 0, 0, 4, 5, 0, 0, 0, 0], [3, 3])
  call system%init(x, q, cell, periodic=[.true., .true., .false.])
  call options%set("tolerance", 1d-9)
  call options%set("method", "spme")
  call options%set("threads", 1)
  call system%pair_function(options, reshape([4d0, 5d0, 1d0], [3, 1]), potentials(1:1), field)
  call system%pair_function(options, reshape([0d0, 0d0, 1d0], [3, 1]), potentials(2:2), field)
  call near(potentials(1), potentials(2))
  call system%planar_average(options, 3, [2d0], potentials(1:1))
  call near(potentials(1), 0d0)

  ! In open space, with the first pair halved.
  q(3) = 2
  call system%init(x, q, cell, periodic=[.false., .false., .false.])
  call system%set_pairs(reshape([1, 2], [2, 1]), [0.5d0])
  call solver%init(system, options)
  padded = 1
  call solver%compute(x, q, cell, forces=padded(1:3, :), potentials=potentials, energy=energy, add_forces=.true.)
  call near(energy, -1.5d0)
  call near(padded(1, 2), 2.5d0)
  call near(padded(4, 1), 1d0)
  call near(potentials(1), 0.5d0)
  call solver%compute(real(x, 4), real(q, 4), real(cell, 4), forces=single_forces)
  call near(real(single_forces(1, 2), 8), 1.5d0)
  call system%interaction_matrix(options, matrix)
  call near(matrix(1, 2), 0.5d0)
  call system%probe(options, reshape([4d0, 0d0, 0d0], [3, 1]), potentials(1:1), field)
  call near(potentials(1), 1/4d0 - 1/3d0 + 1)
  if (solver%plan_text("method") /= "spme") error stop "method"
  if (any(solver%plan_mesh() < 1)) error stop "mesh"
  call near(solver%plan_number("keeps_tolerance"), 1d0)

  call options%set("smooth", .true.)
  call solver%init(system, options)
  call solver%freeze(.true.)
  call near(solver%plan_number("smooth") + solver%plan_number("frozen"), 2d0)

  call solver%compute(x, q, cell, forces=padded, stat=stat)
  if (stat /= pme_invalid_input .or. pme_error_message() /= "forces has the wrong shape") error stop "shape"
  call system%set_pairs(reshape([0, 1], [2, 1]), [0d0], stat)
  if (stat /= pme_invalid_input .or. index(pme_error_message(), "before the first") == 0) error stop "index"
  call solver%free()
  call solver%compute(x, q, cell, energy=energy, stat=stat)
  if (stat /= pme_null_pointer) error stop "freed"
  call system%free()
  call options%free()

contains

  subroutine near(found, expected)
    real(8), intent(in) :: found, expected
    if (.not. abs(found - expected) < 1d-6) then
      print *, found, "is not", expected
      error stop
    end if
  end subroutine
end program
