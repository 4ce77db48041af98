// Whether a step with pme is faster than one with LAMMPS's own styles. It is not for a few dozen atoms, or for many
// that have neither charges nor many neighbours. A model decides, so that a run can be repeated exactly.
#pragma once

#include "stock_solver.h"

namespace pme_lammps {

// If it `has_pairs`, pme has the near pairs too. All ranks call it together.
bool is_pme_faster(LAMMPS_NS::LAMMPS* lmp, const StockSolver& stock, double cutoff, bool has_pairs);

}  // namespace pme_lammps
