// Lets the pair styles that may be taken over do without neighbours. Their lists become occasional ones, which LAMMPS
// builds only on demand. The styles themselves stay as the input has set them.
#pragma once

#include <vector>

#include "sub_styles.h"

namespace pme_lammps {

// Between the initialisation of the pair style and that of the lists. It does nothing if the style has made no new
// request.
void make_list_occasional(LAMMPS_NS::LAMMPS* lmp, const SubStyle& style);
bool has_occasional_list(const SubStyle& style);

// Gives the `open` styles all their neighbours, and the `closed` ones none, so that those compute nothing. An
// occasional list is built at most once between two exchanges of atoms.
void set_lists(LAMMPS_NS::LAMMPS* lmp, const std::vector<SubStyle>& open, const std::vector<SubStyle>& closed);

}  // namespace pme_lammps
