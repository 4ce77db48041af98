#include "coverage.h"

#include <algorithm>

namespace pme_lammps {

size_t Coverage::entry(int first, int second) const { return static_cast<size_t>(first) * (atom->ntypes + 1) + second; }

void Coverage::find(const std::vector<StyleLaws>& taken, const std::vector<SubStyle>& kept, double cutoff) {
    subtracting.clear();
    uncovered.clear();
    if (cutoff == 0) return;
    const std::vector<bool> none(entry(atom->ntypes + 1, 0));
    for (const SubStyle& style : kept) subtracting.push_back({style.pair, none});
    for (int a = 1; a <= atom->ntypes; a++) {
        for (int b = a; b <= atom->ntypes; b++) {
            const auto has_terms = [&](const SubStyle& style) { return style.has_ewald_terms() && style.covers(a, b); };
            const auto count =
                std::count_if(taken.begin(), taken.end(), [&](auto& one) { return has_terms(one.style); });
            const auto lister = std::find_if(kept.begin(), kept.end(), [&](const SubStyle& style) {
                // The subtraction needs a half list that reaches the cutoff. That of coul/streitz is a full one.
                return has_terms(style) && style.pair->cutsq[a][b] >= cutoff * cutoff && style.name != "coul/streitz";
            });
            if (count == 0 && lister != kept.end()) {
                std::vector<bool>& applies = subtracting[lister - kept.begin()].applies;
                applies[entry(a, b)] = applies[entry(b, a)] = true;
            } else if (count != 1) {
                uncovered.push_back({a, b});
            }
        }
    }
    const auto is_idle = [&](const Subtraction& one) { return one.applies == none; };
    subtracting.erase(std::remove_if(subtracting.begin(), subtracting.end(), is_idle), subtracting.end());
}

double Coverage::subtracted_part() const {
    std::vector<double> parts(atom->ntypes + 1);
    for (int i = 0; i < atom->nlocal; i++) parts[atom->type[i]] += 1 / static_cast<double>(atom->natoms);
    MPI_Allreduce(MPI_IN_PLACE, parts.data(), atom->ntypes + 1, MPI_DOUBLE, MPI_SUM, world);
    double sum = 0;
    for (const Subtraction& one : subtracting) {
        for (int a = 1; a <= atom->ntypes; a++) {
            for (int b = 1; b <= atom->ntypes; b++) sum += one.applies[entry(a, b)] ? parts[a] * parts[b] : 0;
        }
    }
    return sum;
}

bool Coverage::has_uncovered_charges() const {
    if (uncovered.empty()) return false;
    std::vector<int> charges(atom->ntypes + 1);
    for (int i = 0; i < atom->nlocal; i++) charges[atom->type[i]] += atom->q[i] != 0 ? 1 : 0;
    MPI_Allreduce(MPI_IN_PLACE, charges.data(), atom->ntypes + 1, MPI_INT, MPI_MAX, world);
    return std::any_of(uncovered.begin(), uncovered.end(),
                       [&](std::array<int, 2> types) { return charges[types[0]] > 0 && charges[types[1]] > 0; });
}

void Coverage::subtract(const RealSpace& real_space, const Sites& sites, Tally& tally) const {
    for (const Subtraction& one : subtracting) {
        for_each_pair(*one.pair->list, [&](Neighbours pair) {
            if (one.applies[entry(atom->type[pair.first], atom->type[pair.second])]) {
                real_space.add(*lmp, sites, pair, -1, tally);
            }
        });
    }
}

}  // namespace pme_lammps
