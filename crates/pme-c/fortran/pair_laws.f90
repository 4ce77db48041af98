! Any pair law for a solver. Types are counted from 1, and pme.h lists the formulas.
module pme_pair_laws_module
  use pme_errors
  implicit none
  private
  public :: pme_pair_laws, pme_law_function

  type :: pme_pair_laws
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: init, set_formula, set_table, set_function, set_factors, set_name, set_modifier, set_tail_correction
    procedure :: set_pairs
    procedure :: free => free_pair_laws
  end type

  abstract interface
    ! Gives the energy U(r) of a pair and its force -U'(r) at each distance.
    subroutine pme_law_function(data, count, r, energies, forces) bind(c)
      import
      type(c_ptr), value :: data
      integer(c_size_t), value :: count
      real(c_double), intent(in) :: r(count)
      real(c_double), intent(out) :: energies(count), forces(count)
    end subroutine
  end interface

contains

  subroutine init(self, types, stat)
    class(pme_pair_laws), intent(inout) :: self
    integer, intent(in) :: types(:)
    integer, intent(out), optional :: stat
    call self%free()
    call report(pme_pair_laws_new(self%handle, size(types, kind=c_size_t), int(types, c_int64_t) - 1), stat)
  end subroutine

  subroutine set_formula(self, a, b, cutoff, name, parameters, stat)
    class(pme_pair_laws), intent(inout) :: self
    integer, intent(in) :: a, b
    real(dp), intent(in) :: cutoff, parameters(:)
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_pair_laws_set_formula(self%handle, int(a - 1, c_int64_t), int(b - 1, c_int64_t), cutoff, c_text(name), &
                                          size(parameters, kind=c_size_t), parameters), stat)
  end subroutine

  subroutine set_table(self, a, b, cutoff, distances, energies, forces, stat)
    class(pme_pair_laws), intent(inout) :: self
    integer, intent(in) :: a, b
    real(dp), intent(in) :: cutoff, distances(:), energies(:)
    real(dp), intent(in), optional, contiguous :: forces(:)
    integer, intent(out), optional :: stat
    if (refuses("energies", shape(energies), shape(distances), stat)) return
    if (present(forces)) then
      if (refuses("forces", shape(forces), shape(distances), stat)) return
    end if
    call report(pme_pair_laws_set_table(self%handle, int(a - 1, c_int64_t), int(b - 1, c_int64_t), cutoff, &
                                        size(distances, kind=c_size_t), distances, energies, forces), stat)
  end subroutine

  ! The law gets data in each call, and that has to outlive the solver. Only a varying law may change between steps.
  subroutine set_function(self, a, b, cutoff, law, data, varying, stat)
    class(pme_pair_laws), intent(inout) :: self
    integer, intent(in) :: a, b
    real(dp), intent(in) :: cutoff
    procedure(pme_law_function) :: law
    type(c_ptr), intent(in), optional :: data
    logical, intent(in), optional :: varying
    integer, intent(out), optional :: stat
    type(c_ptr) :: address
    logical(c_bool) :: is_varying
    address = c_null_ptr
    if (present(data)) address = data
    is_varying = .false.
    if (present(varying)) is_varying = logical(varying, c_bool)
    call report(pme_pair_laws_set_function(self%handle, int(a - 1, c_int64_t), int(b - 1, c_int64_t), cutoff, &
                                           c_funloc(law), address, c_null_funptr, is_varying), stat)
  end subroutine

  subroutine set_factors(self, factors, stat)
    class(pme_pair_laws), intent(inout) :: self
    real(dp), intent(in) :: factors(:)
    integer, intent(out), optional :: stat
    call report(pme_pair_laws_set_factors(self%handle, size(factors, kind=c_size_t), factors), stat)
  end subroutine

  ! Terms of different names act side by side in one solver.
  subroutine set_name(self, name, stat)
    class(pme_pair_laws), intent(inout) :: self
    character(len=*), intent(in) :: name
    integer, intent(out), optional :: stat
    call report(pme_pair_laws_set_name(self%handle, c_text(name)), stat)
  end subroutine

  ! Only the switches have a start.
  subroutine set_modifier(self, name, start, stat)
    class(pme_pair_laws), intent(inout) :: self
    character(len=*), intent(in) :: name
    real(dp), intent(in), optional :: start
    integer, intent(out), optional :: stat
    real(dp) :: distance
    distance = 0
    if (present(start)) distance = start
    call report(pme_pair_laws_set_modifier(self%handle, c_text(name), distance), stat)
  end subroutine

  subroutine set_tail_correction(self, has_tail, stat)
    class(pme_pair_laws), intent(inout) :: self
    logical, intent(in) :: has_tail
    integer, intent(out), optional :: stat
    call report(pme_pair_laws_set_tail_correction(self%handle, logical(has_tail, c_bool)), stat)
  end subroutine

  subroutine set_pairs(self, pairs, scales, stat)
    class(pme_pair_laws), intent(inout) :: self
    integer, intent(in) :: pairs(:, :)
    real(dp), intent(in) :: scales(:)
    integer, intent(out), optional :: stat
    if (refuses("pairs", shape(pairs), [2, size(scales)], stat)) return
    call report(pme_pair_laws_set_pairs(self%handle, size(scales, kind=c_size_t), int(pairs, c_int64_t) - 1, scales), stat)
  end subroutine

  subroutine free_pair_laws(self)
    class(pme_pair_laws), intent(inout) :: self
    call pme_pair_laws_free(self%handle)
    self%handle = c_null_ptr
  end subroutine
end module
