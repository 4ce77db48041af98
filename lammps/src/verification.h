// Holds the laws that were read from a style to what the style computes for some of its actual pairs.
#pragma once

#include "real_space.h"
#include "sites.h"
#include "style_laws.h"

namespace pme_lammps {

enum class Verdict { kAgrees, kHasNoPairs, kDiffers };

// The style's neighbour list has to be built. All ranks call it together, and get the same verdict.
Verdict verify(LAMMPS_NS::LAMMPS* lmp, const StyleLaws& read, const RealSpace& real_space, const Sites& sites);

}  // namespace pme_lammps
