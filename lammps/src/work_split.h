// Divides the work between the pair style and the solver, for one run.
#pragma once

#include <optional>
#include <string>

#include "lennard_jones.h"

namespace LAMMPS_NS {
class LAMMPS;
}

namespace pme_lammps {

// What the solver computes.
enum class Share {
    // The long-range part, like any k-space solver.
    kLongRange,
    // All Coulomb terms, beside a pair style that has none.
    kCoulombAlone,
    // All Coulomb terms. Those of the pair style are turned off.
    kCoulomb,
    // The Lennard-Jones terms too. The pair style gets no neighbours.
    kAllPairs,
};

struct WorkSplit {
    Share share = Share::kLongRange;
    // The pair style's Coulomb cutoff, if it has one.
    double cutoff = 0;
    std::optional<LennardJones> lennard_jones;
    // Why the solver takes no more.
    std::string reason;

    std::string describe() const;
};

// A `restriction` is the solver's own reason to leave the near pairs to the pair style. Fails for what pme cannot
// serve.
WorkSplit split_work(LAMMPS_NS::LAMMPS* lmp, const std::string& restriction);

// The group bits of atoms that a Monte Carlo move has removed on trial, or nothing if there are other exclusions.
std::optional<int> bits_of_removed_atoms(LAMMPS_NS::LAMMPS* lmp);

std::string without_suffix(const std::string& style);

}  // namespace pme_lammps
