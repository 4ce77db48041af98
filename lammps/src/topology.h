// The atoms and their special bonds, as the solver takes them.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "atom.h"
#include "pointers.h"

namespace pme_lammps {

// Calls visit(atom, partner's ID, kind) for the 1-2, 1-3 and 1-4 neighbours of this rank's atoms, of kinds 1 to 3.
template <class Visit>
void for_each_special(const LAMMPS_NS::Atom& atom, Visit visit) {
    if (atom.molecular != LAMMPS_NS::Atom::MOLECULAR) return;
    for (int i = 0; i < atom.nlocal; i++) {
        for (int kind = 1, entry = 0; kind <= 3; kind++) {
            for (; entry < atom.nspecial[i][kind - 1]; entry++) visit(i, atom.special[i][entry], kind);
        }
    }
}

struct ScaledPairs {
    // Two atom IDs for each.
    std::vector<int64_t> atoms;
    std::vector<double> scales;
};

// Sums over all ranks, which do not depend on which rank has which atom.
struct Checksums {
    uint64_t atoms_and_bonds = 0, types = 0;
    // Zero if both atoms of each special pair list it.
    uint64_t asymmetry = 0;
    uint64_t removed_charges = 0, overlaps = 0;
};

class Topology : protected LAMMPS_NS::Pointers {
public:
    explicit Topology(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp) {}

    // Reads the types, in which atoms with one of the `removed_bits` have 0, and the IDs. Unless it `has_new_lists`,
    // atoms and bonds are taken to be the same as before. All ranks call it together.
    void read(int removed_bits, bool has_new_lists);
    // Finds the `overlaps` among the local sites. Those of two charges count only if it `includes_charges`.
    void find_overlaps(const double* positions, bool includes_charges);
    // This rank's pairs with one of the `factors` of special_bonds other than 1. All ranks call it together.
    ScaledPairs scaled_pairs(const double* factors) const;

    std::vector<int64_t> ids, types;
    // The two IDs of each pair on one spot that is to be excluded, as of the next `read`.
    std::vector<int64_t> overlaps;
    Checksums sums;

private:
    std::vector<int64_t> ids_of_all_ranks() const;
};

}  // namespace pme_lammps
