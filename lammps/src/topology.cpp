#include "topology.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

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
        for_each_special(*atom, [&](int i, int64_t partner, int kind) {
            const int64_t id = ids[i];
            const uint64_t listing = hash(hash(std::min(id, partner), std::max(id, partner)), factors[kind]);
            own.atoms_and_bonds += listing;
            own.asymmetry += id < partner ? listing : -listing;
        });
    }
    for (size_t k = 0; k < overlaps.size(); k += 2) own.overlaps += hash(overlaps[k], overlaps[k + 1]);
    MPI_Allreduce(MPI_IN_PLACE, &own, sizeof own / sizeof(uint64_t), MPI_UINT64_T, MPI_SUM, world);
    if (!has_new_lists) {
        own.atoms_and_bonds = sums.atoms_and_bonds;
        own.asymmetry = sums.asymmetry;
    }
    sums = own;
}

void Topology::find_overlaps(const double* positions, bool includes_charges) {
    std::vector<std::pair<std::array<double, 3>, int>> spots;
    for (int i = 0; i < atom->nlocal; i++) {
        const double* at = positions + size_t{3} * i;
        // NaN has no order, and the solver names it.
        if (std::isfinite(at[0] + at[1] + at[2])) spots.push_back({{at[0], at[1], at[2]}, i});
    }
    std::sort(spots.begin(), spots.end());
    overlaps.clear();
    for (auto first = spots.begin(); first != spots.end(); first++) {
        for (auto second = first + 1; second != spots.end() && second->first == first->first; second++) {
            const int i = first->second, j = second->second;
            const int charges = (atom->q[i] != 0 ? 1 : 0) + (atom->q[j] != 0 ? 1 : 0);
            if (charges == 2 && !includes_charges) continue;
            overlaps.insert(overlaps.end(),
                            {std::min(atom->tag[i], atom->tag[j]), std::max(atom->tag[i], atom->tag[j])});
        }
    }
}

ScaledPairs Topology::scaled_pairs(const double* factors) const {
    // Unless delete_atoms is told to renew the lists, a deleted atom stays in those of its partners.
    const bool is_symmetric = sums.asymmetry == 0;
    const std::vector<int64_t> present = is_symmetric ? std::vector<int64_t>() : ids_of_all_ranks();
    ScaledPairs pairs;
    for_each_special(*atom, [&](int i, int64_t partner, int kind) {
        const int64_t id = ids[i];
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
