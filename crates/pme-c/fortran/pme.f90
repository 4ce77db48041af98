! The Fortran 2018 interface of pme. Compile this file with your program, and link the pme library.
!
! Positions, dipoles, forces, fields and torques are x(3, n). Field gradients and the virials of the atoms are w(3, 3, n).
! cell(:, i) is cell vector i. Atoms are counted from 1, but error messages
! count them from 0. With the optional argument stat, a call returns its status there, and pme_error_message() names
! the cause. Without it, a failure stops the program. pme.h documents the names of options and of a plan's entries.

! Each type holds memory until its free() is called. Assignment copies the handle, not the object.
module pme
  use pme_errors
  implicit none
  private
  public :: pme_options, pme_system, pme_solver, pme_mpi_solver, pme_error_message, pme_ok, pme_null_pointer, &
            pme_invalid_input, pme_tolerance_not_met, pme_unsupported, pme_limit_exceeded, pme_internal_error
  public :: pme_lennard_jones, pme_free_charges

  integer, parameter :: dp = c_double, sp = c_float

  type :: pme_options
    type(c_ptr) :: handle = c_null_ptr
  contains
    generic :: set => set_real, set_single, set_integer, set_logical, set_text, set_vector
    procedure :: set_mesh
    procedure :: free => free_options
    procedure, private :: set_real, set_single, set_integer, set_logical, set_text, set_vector
  end type

  type :: pme_system
    type(c_ptr) :: handle = c_null_ptr
    integer, private :: atoms = 0
  contains
    procedure :: init => init_system
    procedure :: set_pairs, set_widths, probe, pair_function, planar_average, interaction_matrix
    procedure :: set_dipoles => set_system_dipoles
    procedure :: group_energies, mpi_group_energies
    procedure :: free => free_system
  end type

  type :: pme_lennard_jones
    type(c_ptr) :: handle = c_null_ptr
  contains
    generic :: init => init_per_atom, init_by_type
    procedure :: set_modifier, set_long_range, set_exceptions
    procedure :: set_pairs => set_lennard_jones_pairs
    procedure :: free => free_lennard_jones
    procedure, private :: init_per_atom, init_by_type
  end type

  ! The atoms whose charges are equilibrated. Groups are counted from 1.
  type :: pme_free_charges
    type(c_ptr) :: handle = c_null_ptr
    integer, private :: atoms = 0
  contains
    procedure :: init => init_free_charges
    procedure :: set_groups, set_condition, set_total, set_max_iterations
    procedure :: free => free_free_charges
  end type

  type :: pme_solver
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: init => init_solver
    generic :: compute => compute_double, compute_single
    procedure :: set_dipoles, derivative, equilibrate, equilibrium
    procedure :: replace_system, add_lennard_jones, freeze, energy_term, plan_number, plan_text, plan_mesh, short_range
    procedure :: free => free_solver
    procedure, private :: compute_double, compute_single
  end type

  ! One rank's part of a solver. All ranks call init, compute, replace_system, add_lennard_jones and free together.
  ! Ids are counted from 1.
  type :: pme_mpi_solver
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: init => init_mpi_solver
    procedure :: compute => compute_mpi
    procedure :: replace_system => replace_mpi_system
    procedure :: add_lennard_jones => add_mpi_lennard_jones
    procedure :: freeze => freeze_mpi
    procedure :: energy_term => mpi_energy_term
    procedure :: short_range => mpi_short_range
    procedure :: plan_number => mpi_plan_number
    procedure :: free => free_mpi_solver
  end type

contains

  ! Options start as the defaults when they are first used.
  type(c_ptr) function started(options)
    class(pme_options), intent(inout) :: options
    if (.not. c_associated(options%handle)) call report(pme_options_new(options%handle))
    started = options%handle
  end function

  subroutine set_real(self, name, value, stat)
    class(pme_options), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out), optional :: stat
    call report(pme_options_set_number(started(self), c_text(name), value), stat)
  end subroutine

  ! Takes the decimal number that the program has, so that 1e-12 does not fall below that limit.
  subroutine set_single(self, name, value, stat)
    class(pme_options), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(sp), intent(in) :: value
    integer, intent(out), optional :: stat
    character(len=16) :: digits
    real(dp) :: decimal
    write (digits, "(es16.5)") value
    read (digits, *) decimal
    if (abs(real(decimal, sp) - value) > 0) decimal = value
    call set_real(self, name, decimal, stat)
  end subroutine

  subroutine set_integer(self, name, value, stat)
    class(pme_options), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer, intent(in) :: value
    integer, intent(out), optional :: stat
    call set_real(self, name, real(value, dp), stat)
  end subroutine

  subroutine set_logical(self, name, value, stat)
    class(pme_options), intent(inout) :: self
    character(len=*), intent(in) :: name
    logical, intent(in) :: value
    integer, intent(out), optional :: stat
    call set_integer(self, name, merge(1, 0, value), stat)
  end subroutine

  subroutine set_text(self, name, value, stat)
    class(pme_options), intent(inout) :: self
    character(len=*), intent(in) :: name, value
    integer, intent(out), optional :: stat
    call report(pme_options_set_text(started(self), c_text(name), c_text(value)), stat)
  end subroutine

  subroutine set_vector(self, name, value, stat)
    class(pme_options), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: value(3)
    integer, intent(out), optional :: stat
    call report(pme_options_set_vector(started(self), c_text(name), value), stat)
  end subroutine

  subroutine set_mesh(self, mesh, stat)
    class(pme_options), intent(inout) :: self
    integer, intent(in) :: mesh(3)
    integer, intent(out), optional :: stat
    call report(pme_options_set_mesh(started(self), int(max(mesh, 0), c_size_t)), stat)
  end subroutine

  subroutine free_options(self)
    class(pme_options), intent(inout) :: self
    call pme_options_free(self%handle)
    self%handle = c_null_ptr
  end subroutine

  ! All axes are periodic unless periodic says otherwise.
  subroutine init_system(self, x, q, cell, periodic, stat)
    class(pme_system), intent(inout) :: self
    real(dp), intent(in) :: x(:, :), q(:), cell(3, 3)
    logical, intent(in), optional :: periodic(3)
    integer, intent(out), optional :: stat
    logical(c_bool) :: flags(3)
    if (refuses("x", shape(x), [3, size(q)], stat)) return
    flags = .true.
    if (present(periodic)) flags = periodic
    call self%free()
    self%atoms = size(q)
    call report(pme_system_new(self%handle, size(q, kind=c_size_t), x, q, cell, flags), stat)
  end subroutine

  ! Atoms pairs(1, k) and pairs(2, k) interact with the factor scales(k).
  subroutine set_pairs(self, pairs, scales, stat)
    class(pme_system), intent(inout) :: self
    integer, intent(in) :: pairs(:, :)
    real(dp), intent(in) :: scales(:)
    integer, intent(out), optional :: stat
    if (refuses("pairs", shape(pairs), [2, size(scales)], stat)) return
    call report(pme_system_set_pairs(self%handle, size(scales, kind=c_size_t), int(pairs, c_int64_t) - 1, scales), stat)
  end subroutine

  subroutine set_widths(self, widths, stat)
    class(pme_system), intent(inout) :: self
    real(dp), intent(in) :: widths(:)
    integer, intent(out), optional :: stat
    if (refuses("widths", shape(widths), [self%atoms], stat)) return
    call report(pme_system_set_widths(self%handle, widths), stat)
  end subroutine

  subroutine set_system_dipoles(self, dipoles, stat)
    class(pme_system), intent(inout) :: self
    real(dp), intent(in) :: dipoles(:, :)
    integer, intent(out), optional :: stat
    if (refuses("dipoles", shape(dipoles), [3, self%atoms], stat)) return
    call report(pme_system_set_dipoles(self%handle, dipoles), stat)
  end subroutine

  subroutine probe(self, options, points, potentials, fields, stat)
    class(pme_system), intent(in) :: self
    type(pme_options), intent(inout) :: options
    real(dp), intent(in) :: points(:, :)
    real(dp), intent(inout) :: potentials(:), fields(:, :)
    integer, intent(out), optional :: stat
    if (refuses("points or fields", [shape(points), shape(fields)], [3, size(potentials), 3, size(potentials)], stat)) return
    call report(pme_probe(self%handle, started(options), size(potentials, kind=c_size_t), points, potentials, fields), stat)
  end subroutine

  subroutine pair_function(self, options, separations, values, gradients, stat)
    class(pme_system), intent(in) :: self
    type(pme_options), intent(inout) :: options
    real(dp), intent(in) :: separations(:, :)
    real(dp), intent(inout) :: values(:), gradients(:, :)
    integer, intent(out), optional :: stat
    if (refuses("separations", shape(separations), [3, size(values)], stat)) return
    if (refuses("gradients", shape(gradients), [3, size(values)], stat)) return
    call report(pme_pair_function(self%handle, started(options), size(values, kind=c_size_t), separations, values, &
                                  gradients), stat)
  end subroutine

  ! axis is 1, 2 or 3.
  subroutine planar_average(self, options, axis, heights, potentials, stat)
    class(pme_system), intent(in) :: self
    type(pme_options), intent(inout) :: options
    integer, intent(in) :: axis
    real(dp), intent(in) :: heights(:)
    real(dp), intent(inout) :: potentials(:)
    integer, intent(out), optional :: stat
    if (refuses("potentials", shape(potentials), shape(heights), stat)) return
    call report(pme_planar_average(self%handle, started(options), int(axis - 1, c_size_t), size(heights, kind=c_size_t), &
                                   heights, potentials), stat)
  end subroutine

  subroutine interaction_matrix(self, options, matrix, stat)
    class(pme_system), intent(in) :: self
    type(pme_options), intent(inout) :: options
    real(dp), intent(inout) :: matrix(:, :)
    integer, intent(out), optional :: stat
    if (refuses("matrix", shape(matrix), [self%atoms, self%atoms], stat)) return
    call report(pme_interaction_matrix(self%handle, started(options), matrix), stat)
  end subroutine

  ! groups has that of each atom, from 1 to the size of the square matrix energies. Its upper triangle sums to the energy.
  subroutine group_energies(self, options, groups, energies, stat)
    class(pme_system), intent(in) :: self
    type(pme_options), intent(inout) :: options
    integer, intent(in) :: groups(:)
    real(dp), intent(inout) :: energies(:, :)
    integer, intent(out), optional :: stat
    if (refuses("groups or energies", [size(groups), size(energies, 2)], [self%atoms, size(energies, 1)], stat)) return
    call report(pme_group_energies(self%handle, started(options), int(groups, c_int64_t) - 1, &
                                   size(energies, 1, kind=c_size_t), energies), stat)
  end subroutine

  ! The same on all ranks together, each with its own atoms.
  subroutine mpi_group_energies(self, communicator, ids, options, groups, energies, stat)
    class(pme_system), intent(in) :: self
    integer, intent(in) :: communicator, ids(:), groups(:)
    type(pme_options), intent(inout) :: options
    real(dp), intent(inout) :: energies(:, :)
    integer, intent(out), optional :: stat
    logical :: fits
    fits = all([size(ids), size(groups), size(energies, 2)] == [self%atoms, self%atoms, size(energies, 1)])
    call report_agreed(pme_mpi_group_energies(int(communicator, c_int32_t), int(ids, c_int64_t) - 1, &
                                              merge(self%handle, c_null_ptr, fits), started(options), &
                                              int(groups, c_int64_t) - 1, size(energies, 1, kind=c_size_t), energies), &
                       fits, "ids, groups or energies", stat)
  end subroutine

  subroutine free_system(self)
    class(pme_system), intent(inout) :: self
    call pme_system_free(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine init_per_atom(self, sigmas, epsilons, mixing, cutoff, stat)
    class(pme_lennard_jones), intent(inout) :: self
    real(dp), intent(in) :: sigmas(:), epsilons(:), cutoff
    character(len=*), intent(in) :: mixing
    integer, intent(out), optional :: stat
    if (refuses("epsilons", shape(epsilons), shape(sigmas), stat)) return
    call self%free()
    call report(pme_lennard_jones_new(self%handle, size(sigmas, kind=c_size_t), sigmas, epsilons, c_text(mixing), cutoff), &
                stat)
  end subroutine

  ! Atoms i and j have the parameters at (types(i), types(j)) of the two symmetric tables.
  subroutine init_by_type(self, types, sigmas, epsilons, cutoff, stat)
    class(pme_lennard_jones), intent(inout) :: self
    integer, intent(in) :: types(:)
    real(dp), intent(in) :: sigmas(:, :), epsilons(:, :), cutoff
    integer, intent(out), optional :: stat
    if (refuses("sigmas or epsilons", [shape(sigmas), shape(epsilons)], spread(size(sigmas, 1), 1, 4), stat)) return
    call self%free()
    call report(pme_lennard_jones_new_by_type(self%handle, size(types, kind=c_size_t), int(types, c_int64_t) - 1, &
                                              size(sigmas, 1, kind=c_size_t), sigmas, epsilons, cutoff), stat)
  end subroutine

  ! Only the switches have a start.
  subroutine set_modifier(self, name, start, stat)
    class(pme_lennard_jones), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in), optional :: start
    integer, intent(out), optional :: stat
    real(dp) :: distance
    distance = 0
    if (present(start)) distance = start
    call report(pme_lennard_jones_set_modifier(self%handle, c_text(name), distance), stat)
  end subroutine

  subroutine set_long_range(self, name, stat)
    class(pme_lennard_jones), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_lennard_jones_set_long_range(self%handle, c_text(name)), stat)
  end subroutine

  subroutine set_lennard_jones_pairs(self, pairs, scales, stat)
    class(pme_lennard_jones), intent(inout) :: self
    integer, intent(in) :: pairs(:, :)
    real(dp), intent(in) :: scales(:)
    integer, intent(out), optional :: stat
    if (refuses("pairs", shape(pairs), [2, size(scales)], stat)) return
    call report(pme_lennard_jones_set_pairs(self%handle, size(scales, kind=c_size_t), int(pairs, c_int64_t) - 1, scales), stat)
  end subroutine

  subroutine set_exceptions(self, pairs, sigmas, epsilons, stat)
    class(pme_lennard_jones), intent(inout) :: self
    integer, intent(in) :: pairs(:, :)
    real(dp), intent(in) :: sigmas(:), epsilons(:)
    integer, intent(out), optional :: stat
    if (refuses("pairs or epsilons", [shape(pairs), size(epsilons)], [2, size(sigmas), size(sigmas)], stat)) return
    call report(pme_lennard_jones_set_exceptions(self%handle, size(sigmas, kind=c_size_t), int(pairs, c_int64_t) - 1, &
                                                 sigmas, epsilons), stat)
  end subroutine

  subroutine free_lennard_jones(self)
    class(pme_lennard_jones), intent(inout) :: self
    call pme_lennard_jones_free(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine init_free_charges(self, atoms, electronegativity, hardness, stat)
    class(pme_free_charges), intent(inout) :: self
    integer, intent(in) :: atoms(:)
    real(dp), intent(in), optional :: electronegativity(:), hardness(:)
    integer, intent(out), optional :: stat
    integer(c_int) :: status
    if (present(electronegativity)) then
      if (refuses("electronegativity", shape(electronegativity), shape(atoms), stat)) return
    end if
    if (present(hardness)) then
      if (refuses("hardness", shape(hardness), shape(atoms), stat)) return
    end if
    call self%free()
    self%atoms = size(atoms)
    status = pme_free_charges_new(self%handle, size(atoms, kind=c_size_t), int(atoms, c_int64_t) - 1)
    if (status == pme_ok) status = pme_free_charges_set_terms(self%handle, electronegativity, hardness)
    call report(status, stat)
  end subroutine

  ! groups has that of each free atom.
  subroutine set_groups(self, groups, stat)
    class(pme_free_charges), intent(inout) :: self
    integer, intent(in) :: groups(:)
    integer, intent(out), optional :: stat
    if (refuses("groups", shape(groups), [self%atoms], stat)) return
    call report(pme_free_charges_set_groups(self%handle, int(groups, c_int64_t) - 1, int(max(maxval(groups), 0), c_size_t)), &
                stat)
  end subroutine

  ! name is "potential" or "charge".
  subroutine set_condition(self, group, name, value, stat)
    class(pme_free_charges), intent(inout) :: self
    integer, intent(in) :: group
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: value
    integer, intent(out), optional :: stat
    call report(pme_free_charges_set_condition(self%handle, int(group - 1, c_size_t), c_text(name), value), stat)
  end subroutine

  ! Without a total, the sum of the free charges is free too.
  subroutine set_total(self, total, stat)
    class(pme_free_charges), intent(inout) :: self
    real(dp), intent(in), optional :: total
    integer, intent(out), optional :: stat
    call report(pme_free_charges_set_total(self%handle, total), stat)
  end subroutine

  subroutine set_max_iterations(self, limit, stat)
    class(pme_free_charges), intent(inout) :: self
    integer, intent(in) :: limit
    integer, intent(out), optional :: stat
    call report(pme_free_charges_set_max_iterations(self%handle, int(max(limit, 0), c_size_t)), stat)
  end subroutine

  subroutine free_free_charges(self)
    class(pme_free_charges), intent(inout) :: self
    call pme_free_charges_free(self%handle)
    self%handle = c_null_ptr
  end subroutine

  subroutine init_solver(self, system, options, stat)
    class(pme_solver), intent(inout) :: self
    type(pme_system), intent(in) :: system
    type(pme_options), intent(inout) :: options
    integer, intent(out), optional :: stat
    call self%free()
    call report(pme_solver_new(self%handle, system%handle, started(options)), stat)
  end subroutine

  subroutine replace_system(self, system, stat)
    class(pme_solver), intent(inout) :: self
    type(pme_system), intent(in) :: system
    integer, intent(out), optional :: stat
    call report(pme_solver_replace_system(self%handle, system%handle), stat)
  end subroutine

  subroutine add_lennard_jones(self, terms, stat)
    class(pme_solver), intent(inout) :: self
    type(pme_lennard_jones), intent(in) :: terms
    integer, intent(out), optional :: stat
    call report(pme_solver_add_lennard_jones(self%handle, terms%handle), stat)
  end subroutine

  ! Gives the atoms these dipoles for the following steps.
  subroutine set_dipoles(self, dipoles, stat)
    class(pme_solver), intent(inout) :: self
    real(dp), intent(in) :: dipoles(:, :)
    integer, intent(out), optional :: stat
    if (refuses("dipoles", shape(dipoles), [3, size(dipoles, 2)], stat)) return
    call report(pme_solver_set_dipoles(self%handle, size(dipoles, 2, kind=c_size_t), dipoles), stat)
  end subroutine

  ! The derivative of the results that are present, along dx + matmul(strain, x), dq and matmul(strain, cell).
  subroutine derivative(self, x, q, cell, dx, dq, strain, forces, potentials, energy, virial, stat)
    class(pme_solver), intent(inout) :: self
    real(dp), intent(in) :: x(:, :), q(:), cell(3, 3)
    real(dp), intent(in), optional :: dx(:, :), dq(:), strain(3, 3)
    real(dp), intent(inout), optional :: forces(:, :), potentials(:), energy, virial(3, 3)
    integer, intent(out), optional :: stat
    if (refuses_step(shape(x), size(q), forces, potentials, stat=stat)) return
    if (present(dx)) then
      if (refuses("dx", shape(dx), shape(x), stat)) return
    end if
    if (present(dq)) then
      if (refuses("dq", shape(dq), shape(q), stat)) return
    end if
    call report(pme_derivative(self%handle, size(q, kind=c_size_t), x, q, cell, dx, dq, strain, forces, potentials, &
                               energy, virial), stat)
  end subroutine

  ! Writes the free charges that minimise the energy into q, and computes the results that are present with them.
  subroutine equilibrate(self, free, x, q, cell, forces, potentials, fields, energy, virial, add_forces, stat, &
                         atom_virials, torques, field_gradients)
    class(pme_solver), intent(inout) :: self
    type(pme_free_charges), intent(in) :: free
    real(dp), intent(in) :: x(:, :), cell(3, 3)
    real(dp), intent(inout) :: q(:)
    real(dp), intent(inout), optional :: forces(:, :), potentials(:), fields(:, :), energy, virial(3, 3)
    logical, intent(in), optional :: add_forces
    integer, intent(out), optional :: stat
    real(dp), intent(inout), optional :: atom_virials(:, :, :), torques(:, :), field_gradients(:, :, :)
    integer(c_int) :: status
    if (refuses_step(shape(x), size(q), forces, potentials, fields, atom_virials, stat, torques, field_gradients)) return
    status = pme_equilibrate(self%handle, free%handle, size(q, kind=c_size_t), x, q, cell, &
                             flags_for(add_forces, present(atom_virials), torques, field_gradients), &
                             forces, potentials, fields, energy, virial)
    if (status == pme_ok) status = fetch(self, size(q, kind=c_size_t), atom_virials, torques, field_gradients)
    call report(status, stat)
  end subroutine

  ! What the last equilibration found.
  subroutine equilibrium(self, iterations, residual, group_charges, group_potentials, stat)
    class(pme_solver), intent(in) :: self
    integer, intent(out), optional :: iterations, stat
    real(dp), intent(inout), optional :: residual, group_charges(:), group_potentials(:)
    integer(c_size_t) :: counted, groups
    counted = 0
    groups = 0
    if (present(group_charges)) groups = size(group_charges)
    if (present(group_potentials)) then
      if (present(group_charges)) then
        if (refuses("group_potentials", shape(group_potentials), shape(group_charges), stat)) return
      end if
      groups = size(group_potentials)
    end if
    call report(pme_equilibrium(self%handle, counted, residual, groups, group_charges, group_potentials), stat)
    if (present(iterations)) iterations = int(counted)
  end subroutine

  ! Computes the results that are present. With add_forces, it adds to the forces.
  subroutine compute_double(self, x, q, cell, forces, potentials, fields, energy, virial, add_forces, stat, atom_virials, &
                            torques, field_gradients)
    class(pme_solver), intent(inout) :: self
    real(dp), intent(in) :: x(:, :), q(:), cell(3, 3)
    real(dp), intent(inout), optional :: forces(:, :), potentials(:), fields(:, :), energy, virial(3, 3)
    logical, intent(in), optional :: add_forces
    integer, intent(out), optional :: stat
    real(dp), intent(inout), optional :: atom_virials(:, :, :), torques(:, :), field_gradients(:, :, :)
    integer(c_int) :: status
    if (refuses_step(shape(x), size(q), forces, potentials, fields, atom_virials, stat, torques, field_gradients)) return
    status = pme_compute(self%handle, size(q, kind=c_size_t), x, q, cell, &
                         flags_for(add_forces, present(atom_virials), torques, field_gradients), &
                         forces, potentials, fields, energy, virial)
    if (status == pme_ok) status = fetch(self, size(q, kind=c_size_t), atom_virials, torques, field_gradients)
    call report(status, stat)
  end subroutine

  subroutine compute_single(self, x, q, cell, forces, potentials, fields, energy, virial, add_forces, stat, atom_virials, &
                            torques, field_gradients)
    class(pme_solver), intent(inout) :: self
    real(sp), intent(in) :: x(:, :), q(:), cell(3, 3)
    real(sp), intent(inout), optional :: forces(:, :), potentials(:), fields(:, :)
    real(dp), intent(inout), optional :: energy, virial(3, 3)
    logical, intent(in), optional :: add_forces
    integer, intent(out), optional :: stat
    real(dp), intent(inout), optional :: atom_virials(:, :, :), torques(:, :), field_gradients(:, :, :)
    integer(c_int) :: status
    if (refuses_step(shape(x), size(q), forces, potentials, fields, atom_virials, stat, torques, field_gradients)) return
    status = pme_compute_float(self%handle, size(q, kind=c_size_t), x, q, cell, &
                               flags_for(add_forces, present(atom_virials), torques, field_gradients), &
                               forces, potentials, fields, energy, virial)
    if (status == pme_ok) status = fetch(self, size(q, kind=c_size_t), atom_virials, torques, field_gradients)
    call report(status, stat)
  end subroutine

  ! Copies the results that the last step has kept.
  integer(c_int) function fetch(self, atoms, atom_virials, torques, field_gradients) result(status)
    class(pme_solver), intent(in) :: self
    integer(c_size_t), intent(in) :: atoms
    real(dp), intent(inout), optional :: atom_virials(:, :, :), torques(:, :), field_gradients(:, :, :)
    status = pme_ok
    if (present(atom_virials)) status = pme_atom_virials(self%handle, atoms, atom_virials)
    if (status == pme_ok .and. present(torques)) status = pme_torques(self%handle, atoms, torques)
    if (status == pme_ok .and. present(field_gradients)) status = pme_field_gradients(self%handle, atoms, field_gradients)
  end function

  logical function refuses_step(x_shape, atoms, forces, potentials, fields, atom_virials, stat, torques, gradients) result(refused)
    type(*), intent(in), optional :: torques(:, :), gradients(:, :, :)
    integer, intent(in) :: x_shape(2), atoms
    type(*), intent(in), optional :: forces(:, :), potentials(:), fields(:, :), atom_virials(:, :, :)
    integer, intent(inout), optional :: stat
    refused = refuses("x", x_shape, [3, atoms], stat)
    if (present(forces) .and. .not. refused) refused = refuses("forces", shape(forces), [3, atoms], stat)
    if (present(potentials) .and. .not. refused) refused = refuses("potentials", shape(potentials), [atoms], stat)
    if (present(fields) .and. .not. refused) refused = refuses("fields", shape(fields), [3, atoms], stat)
    if (present(atom_virials) .and. .not. refused) refused = refuses("atom_virials", shape(atom_virials), [3, 3, atoms], stat)
    if (present(torques) .and. .not. refused) refused = refuses("torques", shape(torques), [3, atoms], stat)
    if (present(gradients) .and. .not. refused) refused = refuses("field_gradients", shape(gradients), [3, 3, atoms], stat)
  end function

  integer(c_int32_t) function flags_for(add_forces, atom_virials, torques, gradients)
    type(*), intent(in), optional :: torques(:, :), gradients(:, :, :)
    logical, intent(in), optional :: add_forces
    logical, intent(in) :: atom_virials
    flags_for = merge(2_c_int32_t, 0_c_int32_t, atom_virials)
    if (present(torques)) flags_for = flags_for + 4_c_int32_t
    if (present(gradients)) flags_for = flags_for + 16_c_int32_t
    if (present(add_forces)) flags_for = flags_for + merge(1_c_int32_t, 0_c_int32_t, add_forces)
  end function

  ! Keeps the present plan, or lets it change again. plan_number("keeps_tolerance") tells whether it suited the last step.
  subroutine freeze(self, frozen, stat)
    class(pme_solver), intent(inout) :: self
    logical, intent(in) :: frozen
    integer, intent(out), optional :: stat
    call report(pme_freeze_plan(self%handle, logical(frozen, c_bool)), stat)
  end subroutine

  real(dp) function energy_term(self, name, stat)
    class(pme_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_energy_term(self%handle, c_text(name), energy_term), stat)
  end function

  real(dp) function plan_number(self, name, stat)
    class(pme_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_plan_number(self%handle, c_text(name), plan_number), stat)
  end function

  function plan_text(self, name, stat) result(text)
    class(pme_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    character(len=:), allocatable :: text
    character(kind=c_char, len=32) :: buffer
    buffer = c_null_char
    call report(pme_plan_text(self%handle, c_text(name), buffer, len(buffer, kind=c_size_t)), stat)
    text = buffer(:index(buffer, c_null_char) - 1)
  end function

  function plan_mesh(self, stat) result(mesh)
    class(pme_solver), intent(in) :: self
    integer, intent(out), optional :: stat
    integer :: mesh(3)
    integer(c_size_t) :: counts(3)
    counts = 0
    call report(pme_plan_mesh(self%handle, counts), stat)
    mesh = int(counts)
  end function

  subroutine short_range(self, distances, potentials, fields_over_r, stat)
    class(pme_solver), intent(in) :: self
    real(dp), intent(in) :: distances(:)
    real(dp), intent(inout) :: potentials(:), fields_over_r(:)
    integer, intent(out), optional :: stat
    if (refuses("a result", [size(potentials), size(fields_over_r)], [size(distances), size(distances)], stat)) return
    call report(pme_short_range(self%handle, size(distances, kind=c_size_t), distances, potentials, fields_over_r), stat)
  end subroutine

  subroutine free_solver(self)
    class(pme_solver), intent(inout) :: self
    call pme_solver_free(self%handle)
    self%handle = c_null_ptr
  end subroutine

  ! communicator is the integer handle, which for mpi_f08 is comm%mpi_val. The pairs of system name atoms by id.
  subroutine init_mpi_solver(self, communicator, ids, system, options, stat)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: communicator, ids(:)
    type(pme_system), intent(in) :: system
    type(pme_options), intent(inout) :: options
    integer, intent(out), optional :: stat
    logical :: fits
    call self%free()
    fits = size(ids) == system%atoms
    call report_agreed(pme_mpi_solver_new(self%handle, int(communicator, c_int32_t), int(ids, c_int64_t) - 1, &
                                          merge(system%handle, c_null_ptr, fits), started(options)), fits, "ids", stat)
  end subroutine

  subroutine replace_mpi_system(self, ids, system, stat)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: ids(:)
    type(pme_system), intent(in) :: system
    integer, intent(out), optional :: stat
    logical :: fits
    fits = size(ids) == system%atoms
    call report_agreed(pme_mpi_solver_replace_system(self%handle, int(ids, c_int64_t) - 1, &
                                                     merge(system%handle, c_null_ptr, fits)), fits, "ids", stat)
  end subroutine

  ! The terms are those of this rank's atoms, and their pairs name atoms by id.
  subroutine add_mpi_lennard_jones(self, ids, terms, stat)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: ids(:)
    type(pme_lennard_jones), intent(in) :: terms
    integer, intent(out), optional :: stat
    call report(pme_mpi_solver_add_lennard_jones(self%handle, size(ids, kind=c_size_t), int(ids, c_int64_t) - 1, &
                                                 terms%handle), stat)
  end subroutine

  subroutine compute_mpi(self, ids, x, q, cell, forces, potentials, fields, energy, virial, add_forces, stat, atom_virials)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: ids(:)
    real(dp), intent(in) :: x(:, :), q(:), cell(3, 3)
    real(dp), intent(inout), optional :: forces(:, :), potentials(:), fields(:, :), energy, virial(3, 3)
    logical, intent(in), optional :: add_forces
    integer, intent(out), optional :: stat
    real(dp), intent(inout), optional :: atom_virials(:, :, :)
    integer(c_int) :: status
    integer :: ignored
    logical :: fits
    fits = .not. refuses_step(shape(x), size(q), forces, potentials, fields, atom_virials, ignored) .and. size(ids) == size(q)
    if (fits) then
      status = pme_mpi_compute(self%handle, size(q, kind=c_size_t), int(ids, c_int64_t) - 1, x, q, cell, &
                               flags_for(add_forces, present(atom_virials)), forces, potentials, fields, energy, virial)
    else
      status = pme_mpi_compute(self%handle, 1_c_size_t, positions=x, charges=q, cell=cell, flags=0_c_int32_t)
    end if
    if (status == pme_ok .and. present(atom_virials)) then
      status = pme_mpi_atom_virials(self%handle, size(q, kind=c_size_t), atom_virials)
    end if
    call report_agreed(status, fits, "an array of the atoms", stat)
  end subroutine

  subroutine freeze_mpi(self, frozen, stat)
    class(pme_mpi_solver), intent(inout) :: self
    logical, intent(in) :: frozen
    integer, intent(out), optional :: stat
    call report(pme_mpi_freeze_plan(self%handle, logical(frozen, c_bool)), stat)
  end subroutine

  ! A rank whose arrays do not fit has told the others by passing a null pointer.
  subroutine report_agreed(status, fits, arrays, stat)
    integer(c_int), intent(in) :: status
    logical, intent(in) :: fits
    character(len=*), intent(in) :: arrays
    integer, intent(out), optional :: stat
    if (fits) then
      call report(merge(int(pme_invalid_input, c_int), status, status == pme_null_pointer), stat)
    else
      call report_shape(arrays, stat)
    end if
  end subroutine

  real(dp) function mpi_energy_term(self, name, stat)
    class(pme_mpi_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_mpi_energy_term(self%handle, c_text(name), mpi_energy_term), stat)
  end function

  subroutine mpi_short_range(self, distances, potentials, fields_over_r, stat)
    class(pme_mpi_solver), intent(in) :: self
    real(dp), intent(in) :: distances(:)
    real(dp), intent(inout) :: potentials(:), fields_over_r(:)
    integer, intent(out), optional :: stat
    if (refuses("a result", [size(potentials), size(fields_over_r)], [size(distances), size(distances)], stat)) return
    call report(pme_mpi_short_range(self%handle, size(distances, kind=c_size_t), distances, potentials, fields_over_r), stat)
  end subroutine

  real(dp) function mpi_plan_number(self, name, stat)
    class(pme_mpi_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_mpi_plan_number(self%handle, c_text(name), mpi_plan_number), stat)
  end function

  subroutine free_mpi_solver(self)
    class(pme_mpi_solver), intent(inout) :: self
    call pme_mpi_solver_free(self%handle)
    self%handle = c_null_ptr
  end subroutine
end module
