! Lennard-Jones terms for a solver.
module pme_lennard_jones_module
  use pme_errors
  implicit none
  private
  public :: pme_lennard_jones

  type :: pme_lennard_jones
    type(c_ptr) :: handle = c_null_ptr
  contains
    generic :: init => init_per_atom, init_by_type
    procedure :: set_name, set_modifier, set_long_range, set_exceptions
    procedure :: set_pairs => set_lennard_jones_pairs
    procedure :: free => free_lennard_jones
    procedure, private :: init_per_atom, init_by_type
  end type

contains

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

  ! Terms of different names act side by side in one solver.
  subroutine set_name(self, name, stat)
    class(pme_lennard_jones), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_lennard_jones_set_name(self%handle, c_text(name)), stat)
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
end module
