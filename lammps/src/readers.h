// The computes that need the pair style's own results: those by atom, and those that tell them from the k-space
// style's. A compute that only calls `single`, such as group/group, has a neighbour list of its own and is none of
// them.
#pragma once

#include <vector>

#include "compute.h"

namespace pme_lammps {

// All ranks call it together, once a run has been initialised.
std::vector<LAMMPS_NS::Compute*> find_readers(LAMMPS_NS::LAMMPS* lmp);

// Whether any of them is invoked in this step.
bool is_any_due(LAMMPS_NS::LAMMPS* lmp, const std::vector<LAMMPS_NS::Compute*>& readers);

}  // namespace pme_lammps
