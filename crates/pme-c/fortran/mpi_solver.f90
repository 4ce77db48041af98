! The solver on the ranks of an MPI communicator.
module pme_mpi_solver_module
  use pme_errors
  use pme_options_module
  use pme_system_module
  use pme_lennard_jones_module
  use pme_pair_laws_module
  use pme_step_module
  implicit none
  private
  public :: pme_mpi_solver

  ! One rank's part of a solver. All ranks call init, compute, replace_system, add_lennard_jones, add_pair_laws
  ! and free together. Ids are counted from 1.
  type :: pme_mpi_solver
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: init => init_mpi_solver
    procedure :: compute => compute_mpi
    procedure :: replace_system => replace_mpi_system
    procedure :: add_lennard_jones => add_mpi_lennard_jones
    procedure :: add_pair_laws => add_mpi_pair_laws
    procedure :: freeze => freeze_mpi
    procedure :: energy_term => mpi_energy_term
    procedure :: short_range => mpi_short_range
    procedure :: plan_number => mpi_plan_number
    procedure :: set_term_positions, term_forces
    procedure :: free => free_mpi_solver
  end type

contains

  ! communicator is the integer handle, which for mpi_f08 is comm%mpi_val. The pairs of system name atoms by id.
  subroutine init_mpi_solver(self, communicator, ids, system, options, stat)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: communicator, ids(:)
    type(pme_system), intent(in) :: system
    type(pme_options), intent(inout) :: options
    integer, intent(out), optional :: stat
    logical :: fits
    call self%free()
    fits = size(ids) == atoms_of(system)
    call report_agreed(pme_mpi_solver_new(self%handle, int(communicator, c_int32_t), int(ids, c_int64_t) - 1, &
                                          merge(system%handle, c_null_ptr, fits), started(options)), fits, "ids", stat)
  end subroutine

  subroutine replace_mpi_system(self, ids, system, stat)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: ids(:)
    type(pme_system), intent(in) :: system
    integer, intent(out), optional :: stat
    logical :: fits
    fits = size(ids) == atoms_of(system)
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

  subroutine add_mpi_pair_laws(self, ids, laws, stat)
    class(pme_mpi_solver), intent(inout) :: self
    integer, intent(in) :: ids(:)
    type(pme_pair_laws), intent(in) :: laws
    integer, intent(out), optional :: stat
    call report(pme_mpi_solver_add_pair_laws(self%handle, size(ids, kind=c_size_t), int(ids, c_int64_t) - 1, laws%handle), &
                stat)
  end subroutine

  ! Gives the terms of this name positions of their own. Their forces then come from term_forces instead of compute.
  subroutine set_term_positions(self, name, x, stat)
    class(pme_mpi_solver), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in) :: x(:, :)
    integer, intent(out), optional :: stat
    if (refuses("x", shape(x), [3, size(x, 2)], stat)) return
    call report(pme_mpi_solver_set_term_positions(self%handle, c_text(name), size(x, 2, kind=c_size_t), x), stat)
  end subroutine

  subroutine term_forces(self, name, forces, stat)
    class(pme_mpi_solver), intent(in) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(inout) :: forces(:, :)
    integer, intent(out), optional :: stat
    if (refuses("forces", shape(forces), [3, size(forces, 2)], stat)) return
    call report(pme_mpi_term_forces(self%handle, c_text(name), size(forces, 2, kind=c_size_t), forces), stat)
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
