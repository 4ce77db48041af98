! The functions of pme.h.
module pme_raw
  use, intrinsic :: iso_c_binding
  implicit none

  interface
    type(c_ptr) function pme_last_error() bind(c)
      import
    end function
    integer(c_int) function pme_options_new(options) bind(c)
      import
      type(c_ptr), intent(out) :: options
    end function
    subroutine pme_options_free(options) bind(c)
      import
      type(c_ptr), value :: options
    end subroutine
    integer(c_int) function pme_options_set_number(options, name, number) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function
    integer(c_int) function pme_options_set_text(options, name, text) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: name(*), text(*)
    end function
    integer(c_int) function pme_options_set_mesh(options, mesh) bind(c)
      import
      type(c_ptr), value :: options
      integer(c_size_t), intent(in) :: mesh(3)
    end function
    integer(c_int) function pme_options_set_vector(options, name, vector) bind(c)
      import
      type(c_ptr), value :: options
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(in) :: vector(3)
    end function
    integer(c_int) function pme_system_new(system, atoms, positions, charges, cell, periodic) bind(c)
      import
      type(c_ptr), intent(out) :: system
      integer(c_size_t), value :: atoms
      real(c_double), intent(in) :: positions(3, *), charges(*), cell(3, 3)
      logical(c_bool), intent(in) :: periodic(3)
    end function
    subroutine pme_system_free(system) bind(c)
      import
      type(c_ptr), value :: system
    end subroutine
    integer(c_int) function pme_system_set_pairs(system, count, atoms, scales) bind(c)
      import
      type(c_ptr), value :: system
      integer(c_size_t), value :: count
      integer(c_int64_t), intent(in) :: atoms(2, *)
      real(c_double), intent(in) :: scales(*)
    end function
    integer(c_int) function pme_system_set_widths(system, widths) bind(c)
      import
      type(c_ptr), value :: system
      real(c_double), intent(in) :: widths(*)
    end function
    integer(c_int) function pme_system_set_dipoles(system, dipoles) bind(c)
      import
      type(c_ptr), value :: system
      real(c_double), intent(in) :: dipoles(3, *)
    end function
    integer(c_int) function pme_solver_new(solver, system, options) bind(c)
      import
      type(c_ptr), intent(out) :: solver
      type(c_ptr), value :: system, options
    end function
    subroutine pme_solver_free(solver) bind(c)
      import
      type(c_ptr), value :: solver
    end subroutine
    integer(c_int) function pme_compute(solver, atoms, positions, charges, cell, flags, forces, potentials, fields, &
                                        energy, virial) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(in) :: positions(3, *), charges(*), cell(3, 3)
      integer(c_int32_t), value :: flags
      real(c_double), intent(inout), optional :: forces(3, *), potentials(*), fields(3, *), energy, virial(3, 3)
    end function
    integer(c_int) function pme_compute_float(solver, atoms, positions, charges, cell, flags, forces, potentials, &
                                              fields, energy, virial) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_float), intent(in) :: positions(3, *), charges(*), cell(3, 3)
      integer(c_int32_t), value :: flags
      real(c_float), intent(inout), optional :: forces(3, *), potentials(*), fields(3, *)
      real(c_double), intent(inout), optional :: energy, virial(3, 3)
    end function
    integer(c_int) function pme_lennard_jones_new(terms, atoms, sigmas, epsilons, mixing, cutoff) bind(c)
      import
      type(c_ptr), intent(out) :: terms
      integer(c_size_t), value :: atoms
      real(c_double), intent(in) :: sigmas(*), epsilons(*)
      character(kind=c_char), intent(in) :: mixing(*)
      real(c_double), value :: cutoff
    end function
    integer(c_int) function pme_lennard_jones_new_by_type(terms, atoms, types, type_count, sigmas, epsilons, cutoff) bind(c)
      import
      type(c_ptr), intent(out) :: terms
      integer(c_size_t), value :: atoms, type_count
      integer(c_int64_t), intent(in) :: types(*)
      real(c_double), intent(in) :: sigmas(*), epsilons(*)
      real(c_double), value :: cutoff
    end function
    subroutine pme_lennard_jones_free(terms) bind(c)
      import
      type(c_ptr), value :: terms
    end subroutine
    integer(c_int) function pme_lennard_jones_set_modifier(terms, name, start) bind(c)
      import
      type(c_ptr), value :: terms
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: start
    end function
    integer(c_int) function pme_lennard_jones_set_long_range(terms, name) bind(c)
      import
      type(c_ptr), value :: terms
      character(kind=c_char), intent(in) :: name(*)
    end function
    integer(c_int) function pme_lennard_jones_set_pairs(terms, count, atoms, scales) bind(c)
      import
      type(c_ptr), value :: terms
      integer(c_size_t), value :: count
      integer(c_int64_t), intent(in) :: atoms(2, *)
      real(c_double), intent(in) :: scales(*)
    end function
    integer(c_int) function pme_lennard_jones_set_exceptions(terms, count, atoms, sigmas, epsilons) bind(c)
      import
      type(c_ptr), value :: terms
      integer(c_size_t), value :: count
      integer(c_int64_t), intent(in) :: atoms(2, *)
      real(c_double), intent(in) :: sigmas(*), epsilons(*)
    end function
    integer(c_int) function pme_solver_add_lennard_jones(solver, terms) bind(c)
      import
      type(c_ptr), value :: solver, terms
    end function
    integer(c_int) function pme_energy_term(solver, name, number) bind(c)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: number
    end function
    integer(c_int) function pme_plan_number(solver, name, number) bind(c)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: number
    end function
    integer(c_int) function pme_plan_text(solver, name, buffer, size) bind(c)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      character(kind=c_char), intent(inout) :: buffer(*)
      integer(c_size_t), value :: size
    end function
    integer(c_int) function pme_plan_mesh(solver, mesh) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), intent(inout) :: mesh(3)
    end function
    integer(c_int) function pme_short_range(solver, count, distances, potentials, fields_over_r) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: count
      real(c_double), intent(in) :: distances(*)
      real(c_double), intent(inout), optional :: potentials(*), fields_over_r(*)
    end function
    integer(c_int) function pme_probe(system, options, count, points, potentials, fields) bind(c)
      import
      type(c_ptr), value :: system, options
      integer(c_size_t), value :: count
      real(c_double), intent(in) :: points(3, *)
      real(c_double), intent(inout), optional :: potentials(*), fields(3, *)
    end function
    integer(c_int) function pme_pair_function(system, options, count, separations, values, gradients) bind(c)
      import
      type(c_ptr), value :: system, options
      integer(c_size_t), value :: count
      real(c_double), intent(in) :: separations(3, *)
      real(c_double), intent(inout), optional :: values(*), gradients(3, *)
    end function
    integer(c_int) function pme_planar_average(system, options, axis, count, heights, potentials) bind(c)
      import
      type(c_ptr), value :: system, options
      integer(c_size_t), value :: axis, count
      real(c_double), intent(in) :: heights(*)
      real(c_double), intent(inout) :: potentials(*)
    end function
    integer(c_int) function pme_interaction_matrix(system, options, matrix) bind(c)
      import
      type(c_ptr), value :: system, options
      real(c_double), intent(inout) :: matrix(*)
    end function
    integer(c_int) function pme_group_energies(system, options, groups, count, energies) bind(c)
      import
      type(c_ptr), value :: system, options
      integer(c_int64_t), intent(in) :: groups(*)
      integer(c_size_t), value :: count
      real(c_double), intent(inout) :: energies(*)
    end function
    integer(c_int) function pme_atom_virials(solver, atoms, virials) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(inout) :: virials(3, 3, *)
    end function
    integer(c_int) function pme_solver_set_dipoles(solver, atoms, dipoles) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(in) :: dipoles(3, *)
    end function
    integer(c_int) function pme_torques(solver, atoms, torques) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(inout) :: torques(3, *)
    end function
    integer(c_int) function pme_field_gradients(solver, atoms, gradients) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(inout) :: gradients(3, 3, *)
    end function
    integer(c_int) function pme_derivative(solver, atoms, positions, charges, cell, d_positions, d_charges, strain, &
                                           forces, potentials, energy, virial) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(in) :: positions(3, *), charges(*), cell(3, 3)
      real(c_double), intent(in), optional :: d_positions(3, *), d_charges(*), strain(3, 3)
      real(c_double), intent(inout), optional :: forces(3, *), potentials(*), energy, virial(3, 3)
    end function
    integer(c_int) function pme_free_charges_new(free_charges, count, atoms) bind(c)
      import
      type(c_ptr), intent(out) :: free_charges
      integer(c_size_t), value :: count
      integer(c_int64_t), intent(in) :: atoms(*)
    end function
    subroutine pme_free_charges_free(free_charges) bind(c)
      import
      type(c_ptr), value :: free_charges
    end subroutine
    integer(c_int) function pme_free_charges_set_terms(free_charges, electronegativity, hardness) bind(c)
      import
      type(c_ptr), value :: free_charges
      real(c_double), intent(in), optional :: electronegativity(*), hardness(*)
    end function
    integer(c_int) function pme_free_charges_set_groups(free_charges, groups, count) bind(c)
      import
      type(c_ptr), value :: free_charges
      integer(c_int64_t), intent(in) :: groups(*)
      integer(c_size_t), value :: count
    end function
    integer(c_int) function pme_free_charges_set_condition(free_charges, group, name, number) bind(c)
      import
      type(c_ptr), value :: free_charges
      integer(c_size_t), value :: group
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), value :: number
    end function
    integer(c_int) function pme_free_charges_set_total(free_charges, total) bind(c)
      import
      type(c_ptr), value :: free_charges
      real(c_double), intent(in), optional :: total
    end function
    integer(c_int) function pme_free_charges_set_max_iterations(free_charges, limit) bind(c)
      import
      type(c_ptr), value :: free_charges
      integer(c_size_t), value :: limit
    end function
    integer(c_int) function pme_equilibrate(solver, free_charges, atoms, positions, charges, cell, flags, forces, &
                                            potentials, fields, energy, virial) bind(c)
      import
      type(c_ptr), value :: solver, free_charges
      integer(c_size_t), value :: atoms
      real(c_double), intent(in) :: positions(3, *), cell(3, 3)
      real(c_double), intent(inout) :: charges(*)
      integer(c_int32_t), value :: flags
      real(c_double), intent(inout), optional :: forces(3, *), potentials(*), fields(3, *), energy, virial(3, 3)
    end function
    integer(c_int) function pme_equilibrium(solver, iterations, residual, groups, group_charges, group_potentials) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), intent(inout) :: iterations
      integer(c_size_t), value :: groups
      real(c_double), intent(inout), optional :: residual, group_charges(*), group_potentials(*)
    end function
    integer(c_int) function pme_solver_replace_system(solver, system) bind(c)
      import
      type(c_ptr), value :: solver, system
    end function
    integer(c_int) function pme_mpi_solver_new(solver, communicator, ids, system, options) bind(c)
      import
      type(c_ptr), intent(out) :: solver
      integer(c_int32_t), value :: communicator
      integer(c_int64_t), intent(in), optional :: ids(*)
      type(c_ptr), value :: system, options
    end function
    subroutine pme_mpi_solver_free(solver) bind(c)
      import
      type(c_ptr), value :: solver
    end subroutine
    integer(c_int) function pme_mpi_compute(solver, atoms, ids, positions, charges, cell, flags, forces, potentials, &
                                            fields, energy, virial) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      integer(c_int64_t), intent(in), optional :: ids(*)
      real(c_double), intent(in) :: positions(3, *), charges(*), cell(3, 3)
      integer(c_int32_t), value :: flags
      real(c_double), intent(inout), optional :: forces(3, *), potentials(*), fields(3, *), energy, virial(3, 3)
    end function
    integer(c_int) function pme_freeze_plan(solver, frozen) bind(c)
      import
      type(c_ptr), value :: solver
      logical(c_bool), value :: frozen
    end function
    integer(c_int) function pme_mpi_freeze_plan(solver, frozen) bind(c)
      import
      type(c_ptr), value :: solver
      logical(c_bool), value :: frozen
    end function
    integer(c_int) function pme_mpi_plan_number(solver, name, number) bind(c)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: number
    end function
    integer(c_int) function pme_mpi_solver_replace_system(solver, ids, system) bind(c)
      import
      type(c_ptr), value :: solver, system
      integer(c_int64_t), intent(in) :: ids(*)
    end function
    integer(c_int) function pme_mpi_solver_add_lennard_jones(solver, atoms, ids, terms) bind(c)
      import
      type(c_ptr), value :: solver, terms
      integer(c_size_t), value :: atoms
      integer(c_int64_t), intent(in) :: ids(*)
    end function
    integer(c_int) function pme_mpi_energy_term(solver, name, number) bind(c)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: name(*)
      real(c_double), intent(out) :: number
    end function
    integer(c_int) function pme_mpi_atom_virials(solver, atoms, virials) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: atoms
      real(c_double), intent(inout) :: virials(3, 3, *)
    end function
    integer(c_int) function pme_mpi_short_range(solver, count, distances, potentials, fields_over_r) bind(c)
      import
      type(c_ptr), value :: solver
      integer(c_size_t), value :: count
      real(c_double), intent(in) :: distances(*)
      real(c_double), intent(inout), optional :: potentials(*), fields_over_r(*)
    end function
    integer(c_int) function pme_mpi_group_energies(communicator, ids, system, options, groups, count, energies) bind(c)
      import
      integer(c_int32_t), value :: communicator
      integer(c_int64_t), intent(in) :: ids(*), groups(*)
      type(c_ptr), value :: system, options
      integer(c_size_t), value :: count
      real(c_double), intent(inout) :: energies(*)
    end function
  end interface
end module

! Status codes and messages, and the checks of array shapes that C cannot make.
module pme_errors
  use pme_raw
  implicit none

  integer, parameter :: pme_ok = 0, pme_null_pointer = 1, pme_invalid_input = 2, pme_tolerance_not_met = 3, &
                        pme_unsupported = 4, pme_limit_exceeded = 5, pme_internal_error = 6
  ! The array whose shape caused the last failure, if that was the cause.
  character(len=32), private :: misshapen = ""
  !$omp threadprivate(misshapen)

contains

  function pme_error_message() result(message)
    character(len=:), allocatable :: message
    character(kind=c_char), pointer :: text(:)
    message = ""
    if (misshapen /= "") then
      message = trim(misshapen)//" has the wrong shape"
    else
      call c_f_pointer(pme_last_error(), text, [huge(0)])
      do while (text(len(message) + 1) /= c_null_char)
        message = message//text(len(message) + 1)
      end do
    end if
  end function

  subroutine report(status, stat, array)
    integer(c_int), intent(in) :: status
    integer, intent(out), optional :: stat
    character(len=*), intent(in), optional :: array
    character(len=:), allocatable :: message
    if (status /= pme_ok) misshapen = ""
    if (present(array)) misshapen = array
    if (present(stat)) then
      stat = status
    else if (status /= pme_ok) then
      message = "pme: "//pme_error_message()
      error stop message
    end if
  end subroutine

  subroutine report_shape(array, stat)
    character(len=*), intent(in) :: array
    integer, intent(out), optional :: stat
    call report(int(pme_invalid_input, c_int), stat, array)
  end subroutine

  ! True, with the failure reported, if an array's shape is not the expected one.
  logical function refuses(name, found, expected, stat)
    character(len=*), intent(in) :: name
    integer, intent(in) :: found(:), expected(:)
    integer, intent(inout), optional :: stat
    refuses = any(found /= expected)
    if (refuses) call report_shape(name, stat)
  end function

  function c_text(text)
    character(len=*), intent(in) :: text
    character(kind=c_char, len=len_trim(text) + 1) :: c_text
    c_text = trim(text)//c_null_char
  end function
end module

