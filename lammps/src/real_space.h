// The near part of LAMMPS's Ewald sum, k q₁q₂ (erfc(αr) − (1 − s))/r within the cutoff, for a pair with the scale s.
#pragma once

#include <array>
#include <cmath>

#include "atom.h"
#include "force.h"
#include "neigh_list.h"
#include "sites.h"

namespace pme_lammps {

struct Radial {
    double energy = 0, force_over_r = 0;
};

// An entry of a neighbour list.
struct Neighbours {
    int first, second;
    // 0, or 1 to 3 for the 1-2, 1-3 and 1-4 pairs of special_bonds.
    int kind;
};

template <class Visit>
void for_each_pair(const LAMMPS_NS::NeighList& list, Visit visit) {
    for (int row = 0; row < list.inum; row++) {
        const int first = list.ilist[row];
        for (int entry = 0; entry < list.numneigh[first]; entry++) {
            const int listed = list.firstneigh[first][entry];
            visit(Neighbours{first, listed & NEIGHMASK, listed >> SBBITS & 3});
        }
    }
}

// Forces by local and ghost atom, and this rank's part of the sums. The virial is in LAMMPS's order.
struct Tally {
    double** forces;
    double energy = 0;
    std::array<double, 6> virial{};
};

// Adds a central force between two sites. Without Newton's third law, a pair with a ghost is also listed on its other
// side.
void add_pair(const LAMMPS_NS::LAMMPS& lmp, const Site& first, const Site& second, Radial values, Tally& tally);

struct RealSpace {
    double alpha = 0, cutoff = 0, coulomb_constant = 1;

    // For two unit charges.
    Radial at(double squared_distance, double scale) const;
    // Adds the term of one pair, times a `factor`.
    void add(const LAMMPS_NS::LAMMPS& lmp, const Sites& sites, Neighbours pair, double factor, Tally& tally) const;
};

}  // namespace pme_lammps
