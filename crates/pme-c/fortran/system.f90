! A configuration, and the results that need no solver.
module pme_system_module
  use pme_errors
  use pme_options_module
  implicit none
  private
  public :: pme_system, atoms_of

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

contains

  integer function atoms_of(system)
    type(pme_system), intent(in) :: system
    atoms_of = system%atoms
  end function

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
end module
