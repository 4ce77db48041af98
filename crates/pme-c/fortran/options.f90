! The options of a solver.
module pme_options_module
  use pme_errors
  implicit none
  private
  public :: pme_options, started

  type :: pme_options
    type(c_ptr) :: handle = c_null_ptr
  contains
    generic :: set => set_real, set_single, set_integer, set_logical, set_text, set_vector
    procedure :: set_mesh
    procedure :: free => free_options
    procedure, private :: set_real, set_single, set_integer, set_logical, set_text, set_vector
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
end module
