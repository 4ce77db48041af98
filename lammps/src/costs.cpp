#include "costs.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <vector>

#include "atom.h"
#include "domain.h"
#include "force.h"
#include "pair.h"

namespace pme_lammps {

namespace {

// Nanoseconds on one core, beside PyPI's build of LAMMPS. The first is LAMMPS's for a pair within the cutoff, with its
// share of the list, less pme's for a law.
constexpr double kSavedPerPair = 12, kPerStep = 6e4, kPerAtom = 400;

// The volume in which the atoms would have the density that they see within the distance `edge`. It takes the pairs
// that share a cube, so that a film or a droplet counts without the vacuum around it.
double filled_volume(LAMMPS_NS::LAMMPS* lmp, double edge) {
    const LAMMPS_NS::Atom& atom = *lmp->atom;
    std::map<std::array<double, 3>, double> counts;
    double pairs = 0;
    for (int i = 0; i < atom.nlocal; i++) {
        const double* x = atom.x[i];
        if (!std::isfinite(x[0] + x[1] + x[2])) continue;
        pairs += counts[{std::floor(x[0] / edge), std::floor(x[1] / edge), std::floor(x[2] / edge)}]++;
    }
    MPI_Allreduce(MPI_IN_PLACE, &pairs, 1, MPI_DOUBLE, MPI_SUM, lmp->world);
    const double box = lmp->domain->xprd * lmp->domain->yprd * lmp->domain->zprd;
    return pairs > 0 ? std::min(box, 0.5 * std::pow(static_cast<double>(atom.natoms), 2) * edge * edge * edge / pairs)
                     : box;
}

}  // namespace

bool is_pme_faster(LAMMPS_NS::LAMMPS* lmp, const StockSolver& stock, double cutoff, bool has_pairs) {
    const LAMMPS_NS::Atom& atom = *lmp->atom;
    // There is no type 0, so that entry counts the charges.
    std::vector<double> counts(atom.ntypes + 1);
    for (int i = 0; i < atom.nlocal; i++) {
        counts[atom.type[i]] += 1;
        counts[0] += atom.q[i] != 0 ? 1 : 0;
    }
    MPI_Allreduce(MPI_IN_PLACE, counts.data(), atom.ntypes + 1, MPI_DOUBLE, MPI_SUM, lmp->world);
    const double to_save =
        kPerStep + kPerAtom * static_cast<double>(atom.natoms) - stock.nanoseconds_of_step(cutoff, counts[0]);
    if (to_save < 0 || !has_pairs) return to_save < 0;
    const double volume = filled_volume(lmp, cutoff);
    double pairs = 0;
    for (int a = 1; a <= atom.ntypes; a++) {
        for (int b = 1; b <= atom.ntypes; b++) {
            pairs += counts[a] * counts[b] / volume * 2 * M_PI / 3 * std::pow(lmp->force->pair->cutsq[a][b], 1.5);
        }
    }
    return kSavedPerPair * pairs > to_save;
}

}  // namespace pme_lammps
