#include "topology.h"

#include <algorithm>
#include <cstring>
#include <numeric>

#include "atom.h"
#include "comm.h"
#include "force.h"

namespace pme_lammps {

namespace {

uint64_t hash(uint64_t first, uint64_t second) {
    constexpr uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    const uint64_t product = (first * kGoldenRatio + second) * kGoldenRatio;
    return (product ^ product >> 32) * kGoldenRatio;
}

uint64_t bits_of(double number) {
    uint64_t bits = 0;
    std::memcpy(&bits, &number, sizeof bits);
    return bits;
}

}  // namespace

// Calls visit(ID, partner's ID, kind) for the 1-2, 1-3 and 1-4 neighbours of this rank's atoms, of kinds 1 to 3.
template <class Visit>
void Topology::for_each_special(Visit visit) const {
    if (atom->molecular != LAMMPS_NS::Atom::MOLECULAR) return;
    for (int i = 0; i < atom->nlocal; i++) {
        for (int kind = 1, entry = 0; kind <= 3; kind++) {
            for (; entry < atom->nspecial[i][kind - 1]; entry++) visit(atom->tag[i], atom->special[i][entry], kind);
        }
    }
}

void Topology::read(int removed_bits, bool has_new_lists) {
    Checksums own;
    ids.assign(atom->tag, atom->tag + atom->nlocal);
    types.resize(atom->nlocal);
    for (int i = 0; i < atom->nlocal; i++) {
        const bool is_removed = (atom->mask[i] & removed_bits) != 0;
        types[i] = is_removed ? 0 : atom->type[i];
        own.atoms_and_bonds += hash(ids[i], 0);
        own.types += hash(ids[i], types[i]);
        own.removed_charges += static_cast<uint64_t>(is_removed && atom->q[i] != 0);
    }
    if (has_new_lists) {
        std::array<uint64_t, 4> factors{};
        for (int kind = 1; kind <= 3; kind++) {
            factors[kind] = hash(hash(bits_of(force->special_coul[kind]), 1), bits_of(force->special_lj[kind]));
        }
        for_each_special([&](int64_t id, int64_t partner, int kind) {
            const uint64_t listing = hash(hash(std::min(id, partner), std::max(id, partner)), factors[kind]);
            own.atoms_and_bonds += listing;
            own.asymmetry += id < partner ? listing : -listing;
        });
    }
    MPI_Allreduce(MPI_IN_PLACE, &own, sizeof own / sizeof(uint64_t), MPI_UINT64_T, MPI_SUM, world);
    sums = has_new_lists ? own : Checksums{sums.atoms_and_bonds, own.types, sums.asymmetry, own.removed_charges};
}

ScaledPairs Topology::scaled_pairs(const double* factors) const {
    // Unless delete_atoms is told to renew the lists, a deleted atom stays in those of its partners.
    const bool is_symmetric = sums.asymmetry == 0;
    const std::vector<int64_t> present = is_symmetric ? std::vector<int64_t>() : ids_of_all_ranks();
    ScaledPairs pairs;
    for_each_special([&](int64_t id, int64_t partner, int kind) {
        if (factors[kind] == 1) return;
        if (is_symmetric ? id < partner : std::binary_search(present.begin(), present.end(), partner)) {
            pairs.atoms.insert(pairs.atoms.end(), {id, partner});
            pairs.scales.push_back(factors[kind]);
        }
    });
    return pairs;
}

std::vector<int64_t> Topology::ids_of_all_ranks() const {
    std::vector<int> counts(comm->nprocs), starts(comm->nprocs + 1);
    MPI_Allgather(&atom->nlocal, 1, MPI_INT, counts.data(), 1, MPI_INT, world);
    std::partial_sum(counts.begin(), counts.end(), starts.begin() + 1);
    std::vector<int64_t> all(starts.back());
    MPI_Allgatherv(ids.data(), atom->nlocal, MPI_INT64_T, all.data(), counts.data(), starts.data(), MPI_INT64_T, world);
    std::sort(all.begin(), all.end());
    return all;
}

}  // namespace pme_lammps
