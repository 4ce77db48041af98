! The solver on one machine.
module pme_solver_module
  use pme_errors
  use pme_options_module
  use pme_system_module
  use pme_lennard_jones_module
  use pme_pair_laws_module
  use pme_free_charges_module
  use pme_step_module
  implicit none
  private
  public :: pme_solver

  type :: pme_solver
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: init => init_solver
    generic :: compute => compute_double, compute_single
    procedure :: set_dipoles, derivative, equilibrate, equilibrium
    procedure :: replace_system, add_lennard_jones, add_pair_laws
    procedure :: freeze, energy_term, plan_number, plan_text, plan_mesh, short_range
    procedure :: set_term_positions, term_forces
    procedure :: free => free_solver
    procedure, private :: compute_double, compute_single
  end type

contains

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

  subroutine add_pair_laws(self, laws, stat)
    class(pme_solver), intent(inout) :: self
    type(pme_pair_laws), intent(in) :: laws
    integer, intent(out), optional :: stat
    call report(pme_solver_add_pair_laws(self%handle, laws%handle), stat)
  end subroutine

  ! Gives the terms of this name positions of their own. Their forces then come from term_forces instead of compute.
  subroutine set_term_positions(self, name, x, stat)
    class(pme_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: x(:, :)
    integer, intent(out), optional :: stat
    if (refuses("x", shape(x), [3, size(x, 2)], stat)) return
    call report(pme_solver_set_term_positions(self%handle, c_text(name), size(x, 2, kind=c_size_t), x), stat)
  end subroutine

  subroutine term_forces(self, name, forces, stat)
    class(pme_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(inout) :: forces(:, :)
    integer, intent(out), optional :: stat
    if (refuses("forces", shape(forces), [3, size(forces, 2)], stat)) return
    call report(pme_term_forces(self%handle, c_text(name), size(forces, 2, kind=c_size_t), forces), stat)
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
end module
