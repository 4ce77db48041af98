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
  call options%set("tolerance", 1e-9)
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
  if (abs(solver%plan_number("tolerance") - 1d-9) > 1d-24) error stop "a default real is taken as it is written"
  block
    real(8) :: virials(3, 3, 3), energies(2, 2)
    type(pme_system) :: pair
    call solver%compute(x, q, cell, atom_virials=virials)
    call near(virials(1, 1, 2), -1.25d0)
    call system%group_energies(options, [1, 2, 2], energies)
    call near(energies(1, 2) + 10*energies(2, 2), -19.5d0)
    call pair%init(x(:, :2), q(:2), cell, periodic=[.false., .false., .false.])
    call solver%replace_system(pair)
    call solver%compute(x(:, :2), q(:2), cell, energy=energy)
    call near(energy, -1d0)
    block
      real(8) :: changes(3, 2), torques(3, 2), gradients(3, 3, 2)
      call solver%derivative(x(:, :2), q(:2), cell, dx=x(:, :2), forces=changes, energy=energy)
      call near(energy + 10*changes(1, 2), 21d0)
      call pair%set_dipoles(0*changes)
      call solver%replace_system(pair)
      call solver%set_dipoles(reshape([0d0, 0d0, 0d0, 0d0, 3d0, 0d0], [3, 2]))
      call solver%compute(x(:, :2), q(:2), cell, torques=torques, field_gradients=gradients)
      call near(torques(3, 2) + 10*gradients(1, 1, 2), -23d0)
    end block
    call solver%replace_system(system)
    call pair%free()
  end block
  if (solver%plan_text("method") /= "spme") error stop "method"
  if (any(solver%plan_mesh() < 1)) error stop "mesh"
  call near(solver%plan_number("keeps_tolerance"), 1d0)

  block
    ! Atoms 1 and 3 are 2 apart, where a sigma of 1 gives 4 epsilon (1/4096 - 1/64).
    real(8), parameter :: well = 4*(1/4096d0 - 1/64d0)
    type(pme_lennard_jones) :: terms
    real(8) :: on_sites(3, 3)
    call terms%init([1d0, 1d0, 1d0], [1d0, 0d0, 4d0], "geometric", 5d0)
    call terms%set_pairs(reshape([1, 3], [2, 1]), [0.25d0])
    call terms%set_modifier("switch", 4d0)
    call terms%set_long_range("none")
    call solver%add_lennard_jones(terms)
    call solver%compute(x, q, cell, energy=energy)
    call near(energy, -1.5d0 + 0.5d0*well)
    call terms%init([1, 1, 1], reshape([1d0], [1, 1]), reshape([0d0], [1, 1]), 5d0)
    call terms%set_exceptions(reshape([3, 1], [2, 1]), [1d0], [3d0])
    call solver%add_lennard_jones(terms)
    call solver%compute(x, q, cell, energy=energy)
    call near(solver%energy_term("van_der_waals"), 3*well)
    call terms%set_name("sites")
    call solver%add_lennard_jones(terms)
    call solver%set_term_positions("sites", x/2)
    call solver%compute(x, q, cell, forces=on_sites)
    call solver%term_forces("sites", on_sites)
    call near(on_sites(1, 3)/72, 1d0)
    call terms%free()
  end block

  block
    ! Each law has an energy of -1 at the distance of atoms 1 and 3, times their factors and their scale.
    type(pme_pair_laws) :: laws
    type(pme_solver) :: with_laws
    procedure(pme_law_function) :: line
    integer :: form
    call with_laws%init(system, options)
    call laws%init([1, 3, 2])
    call laws%set_factors([2d0, 1d0, 3d0])
    call laws%set_pairs(reshape([1, 3], [2, 1]), [0.5d0])
    call laws%set_name("laws")
    call laws%set_modifier("switch", 2.5d0)
    call laws%set_tail_correction(.false.)
    do form = 1, 4
      if (form == 1) call laws%set_formula(1, 2, 3d0, "morse", [1d0, 1.5d0, 2d0])
      if (form == 2) call laws%set_table(2, 1, 3d0, [1d0, 3d0], [-2d0, 0d0], [-1d0, -1d0])
      if (form == 3) call laws%set_table(2, 1, 3d0, [0d0, 1d0, 2.5d0, 3d0], [3d0, 0d0, -0.75d0, 0d0])
      if (form == 4) call laws%set_function(1, 2, 3d0, line, varying=.true.)
      call with_laws%add_pair_laws(laws)
      call with_laws%compute(x, q, cell, energy=energy)
      call near(with_laws%energy_term("van_der_waals"), -3d0)
    end do
    call laws%free()
    call with_laws%free()
  end block

  block
    ! Atoms 1 and 3 are 2 apart, so a voltage V gives them the charges V / (2 eta - 1).
    type(pme_free_charges) :: free
    type(pme_options) :: in_field
    type(pme_solver) :: driven
    real(8) :: found(3), sums(2)
    integer :: iterations
    found = 0
    call in_field%set("external_field", [-0.5d0, 0d0, 0d0])
    call driven%init(system, in_field)
    call free%init([1, 3], hardness=[3d0, 3d0])
    call free%set_groups([1, 2])
    call free%set_condition(1, "potential", 1d0)
    call free%set_total(0d0)
    call free%set_max_iterations(10)
    call driven%equilibrate(free, x, found, cell, energy=energy)
    call driven%equilibrium(iterations, group_charges=sums)
    call near(found(1), 0.4d0)
    call near(sums(2), -0.4d0)
    call near(energy, -0.4d0)
    if (iterations < 1) error stop "iterations"
    call free%set_condition(3, "charge", 1d0, stat)
    if (stat /= pme_invalid_input) error stop "group"
    call free%free()
    call driven%free()
    call in_field%free()
  end block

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

subroutine line(data, count, r, energies, forces) bind(c)
  use, intrinsic :: iso_c_binding
  implicit none
  type(c_ptr), value :: data
  integer(c_size_t), value :: count
  real(c_double), intent(in) :: r(count)
  real(c_double), intent(out) :: energies(count), forces(count)
  if (c_associated(data)) error stop "the law has no data"
  energies = r - 3
  forces = -1
end subroutine
