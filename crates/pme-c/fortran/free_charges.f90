! Charges that are to be equilibrated.
module pme_free_charges_module
  use pme_errors
  implicit none
  private
  public :: pme_free_charges

  ! The atoms whose charges are equilibrated. Groups are counted from 1.
  type :: pme_free_charges
    type(c_ptr) :: handle = c_null_ptr
    integer, private :: atoms = 0
  contains
    procedure :: init => init_free_charges
    procedure :: set_groups, set_condition, set_total, set_max_iterations
    procedure :: free => free_free_charges
  end type

contains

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
end module
