// What pme cannot serve, and what keeps all near pairs with LAMMPS.
#pragma once

#include <optional>
#include <string>

#include "lammps.h"

namespace pme_lammps {

constexpr const char* kExclusions = "neigh_modify exclude or include";

// The cutoff of the pair style's Ewald terms, or zero if it has no Coulomb terms. Fails for what pme cannot serve.
double coulomb_cutoff(LAMMPS_NS::LAMMPS* lmp);

// Empty if nothing that shows before a run keeps the pairs with LAMMPS.
std::string find_obstacle(LAMMPS_NS::LAMMPS* lmp);

// The group bits of atoms that a Monte Carlo move has removed on trial, or nothing if there are other exclusions.
std::optional<int> bits_of_removed_atoms(LAMMPS_NS::LAMMPS* lmp);

// LAMMPS scales the special pairs within its cutoff, and the solver all of them. All ranks call it together.
bool has_special_charges_beyond(LAMMPS_NS::LAMMPS* lmp, double cutoff);

}  // namespace pme_lammps
