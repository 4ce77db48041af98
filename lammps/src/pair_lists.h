// Lets the pair styles that may be taken over do without neighbours. Their lists become occasional ones, which LAMMPS
// builds only on demand. The styles themselves stay as the input has set them.
#pragma once

#include "sub_styles.h"

namespace pme_lammps {

// Between the initialisation of the pair style and that of the lists. It does nothing if the style has made no new
// request.
void make_list_occasional(LAMMPS_NS::LAMMPS* lmp, const SubStyle& style);
bool has_occasional_list(const SubStyle& style);

// Gives the style all its neighbours. An occasional list is built for that, at most once between two exchanges of
// atoms.
void open_list(LAMMPS_NS::LAMMPS* lmp, const SubStyle& style);
// The style then computes nothing.
void close_list(const SubStyle& style);

}  // namespace pme_lammps
