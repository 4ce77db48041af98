! Status codes and messages, and the checks of array shapes that C cannot make.
module pme_errors
  use pme_raw
  implicit none

  integer, parameter :: dp = c_double, sp = c_float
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
