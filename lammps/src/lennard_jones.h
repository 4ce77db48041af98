// The Lennard-Jones terms of the pair styles that the solver can replace altogether.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace LAMMPS_NS {
class Pair;
}

namespace pme_lammps {

struct LennardJones {
    // Square tables by LAMMPS's atom types, which start at 1. Type 0 has no terms.
    std::vector<double> sigmas, epsilons;
    double cutoff = 0, switch_start = 0;
    std::string modifier = "none";

    bool operator==(const LennardJones& other) const;
};

// Nothing if the style has another law, or if its pairs of types have different cutoffs.
std::optional<LennardJones> read_lennard_jones(LAMMPS_NS::Pair& pair, const std::string& style, int types);

}  // namespace pme_lammps
