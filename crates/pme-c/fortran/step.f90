! What the steps of one machine and of many share.
module pme_step_module
  use pme_errors
  implicit none
  private
  public :: refuses_step, flags_for

contains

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
end module
