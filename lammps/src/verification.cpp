#include "verification.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "modify.h"
#include "scoped.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// The sample has one pair for each two types, kind of special bond and shell of distance.
constexpr int kKinds = 4, kShells = 8;
// Core-shell styles move pairs that are closer than this part of the cutoff.
constexpr double kClosest = 1e-2;
// Errors may be this part of the terms' sizes. LAMMPS's fits of erfc are well within it.
constexpr double kAgreement = 1e-5;

size_t index_of_types(const Atom& atom, int a, int b) {
    return static_cast<size_t>(std::min(a, b)) * (atom.ntypes + 1) + std::max(a, b);
}

// The pairs of each first atom follow each other.
std::vector<Neighbours> sample_pairs(const Atom& atom, const Pair& pair) {
    std::vector<bool> is_taken(index_of_types(atom, atom.ntypes, atom.ntypes + 1) * kKinds * kShells);
    std::vector<Neighbours> sample;
    for_each_pair(*pair.list, [&](Neighbours found) {
        const int a = atom.type[found.first], b = atom.type[found.second];
        const double part = std::sqrt(square(difference(atom.x[found.first], atom.x[found.second])) / pair.cutsq[a][b]);
        if (!(part > kClosest && part < 1)) return;
        const size_t place = (index_of_types(atom, a, b) * kKinds + found.kind) * kShells + size_t(part * kShells);
        if (!is_taken[place]) sample.push_back(found);
        is_taken[place] = true;
    });
    return sample;
}

// Lets the style compute the `sample` in place of its list.
void compute_sample(Atom& atom, Pair& pair, const std::vector<Neighbours>& sample, int energy_flag,
                    AtomVectors& forces) {
    std::vector<int> firsts, counts(atom.nlocal), entries(sample.size());
    std::vector<int*> starts(atom.nlocal);
    for (size_t entry = 0; entry < sample.size(); entry++) {
        const auto [first, second, kind] = sample[entry];
        entries[entry] = static_cast<int>(static_cast<unsigned>(second) | static_cast<unsigned>(kind) << SBBITS);
        if (counts[first]++ > 0) continue;
        firsts.push_back(first);
        starts[first] = &entries[entry];
    }
    NeighList& list = *pair.list;
    const Scoped<int> rows(list.inum, static_cast<int>(firsts.size()));
    const Scoped<int*> atoms(list.ilist, firsts.data()), lengths(list.numneigh, counts.data());
    const Scoped<int**> neighbours(list.firstneigh, starts.data());
    const Scoped<double**> target(atom.f, forces.rows.data());
    const Scoped<double> without_table(pair.tabinnersq, std::numeric_limits<double>::max());
    pair.compute(energy_flag, VIRIAL_NONE);
}

}  // namespace

Verdict verify(LAMMPS* lmp, const StyleLaws& read, const RealSpace& real_space, const Sites& sites) {
    Atom& atom = *lmp->atom;
    Pair& pair = *read.style.pair;
    const std::vector<Neighbours> sample = sample_pairs(atom, pair);
    const size_t atoms = atom.nlocal + atom.nghost;
    AtomVectors found(atom), expected(atom);
    // The computes of the package TALLY would count these energies.
    const bool has_energies = lmp->modify->get_compute_by_style("/tally").empty();
    compute_sample(atom, pair, sample, has_energies ? ENERGY_GLOBAL : ENERGY_NONE, found);

    std::vector<const Law*> laws(index_of_types(atom, atom.ntypes, atom.ntypes + 1));
    for (const Law& law : read.laws) laws[index_of_types(atom, law.types[0], law.types[1])] = &law;
    Tally coulomb{expected.rows.data()}, others{expected.rows.data()};
    std::vector<double> force_sizes(atoms);
    double energy_size = 0;
    for (const Neighbours& one : sample) {
        const Site first(one.first, atom.x[one.first]), second(one.second, atom.x[one.second]);
        const double r = std::sqrt(square(difference(atom.x[one.first], atom.x[one.second])));
        const Law* law = laws[index_of_types(atom, atom.type[one.first], atom.type[one.second])];
        const double scale = lmp->force->special_lj[one.kind];
        const Radial values = law != nullptr && scale != 0 ? law->at(r) : Radial{};
        add_pair(*lmp, first, second, {scale * values.energy, scale * values.force_over_r}, others);
        double size = std::abs(values.energy) + std::abs(values.force_over_r) * r * r;
        if (read.style.has_ewald_terms()) {
            real_space.add(*lmp, sites, one, 1, coulomb);
            size += std::abs(real_space.coulomb_constant * atom.q[one.first] * atom.q[one.second]) / r;
        }
        energy_size += size;
        for (const int end : {one.first, one.second}) {
            const bool has_site = r < real_space.cutoff + 2 * sites.offset();
            (has_site ? sites.of(end) : Site(end, atom.x[end])).share_out([&](int i, double) {
                force_sizes[i] += size / r;
            });
        }
    }

    bool agrees = !has_energies || std::abs(pair.eng_vdwl - others.energy) + std::abs(pair.eng_coul - coulomb.energy) <=
                                       kAgreement * energy_size;
    for (size_t i = 0; i < atoms; i++) {
        agrees &= std::sqrt(square(difference(found.rows[i], expected.rows[i]))) <= kAgreement * force_sizes[i];
    }
    std::array<int, 2> any{agrees ? 0 : 1, sample.empty() ? 0 : 1};
    MPI_Allreduce(MPI_IN_PLACE, any.data(), 2, MPI_INT, MPI_MAX, lmp->world);
    return any[0] != 0 ? Verdict::kDiffers : any[1] != 0 ? Verdict::kAgrees : Verdict::kHasNoPairs;
}

}  // namespace pme_lammps
