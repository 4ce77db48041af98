#include "costs.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "atom.h"
#include "domain.h"
#include "force.h"
#include "pair.h"

namespace pme_lammps {

namespace {

// Nanoseconds on one core, beside PyPI's build of LAMMPS. The first is LAMMPS's for a pair within the cutoff, with its
// share of the list, less pme's for a law.
constexpr double kSavedPerPair = 12, kPerStep = 6e4, kPerAtom = 500;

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
    // Atoms that do not fill their box evenly have more pairs than this.
    const double volume = lmp->domain->xprd * lmp->domain->yprd * lmp->domain->zprd;
    double pairs = 0;
    for (int a = 1; a <= atom.ntypes && has_pairs; a++) {
        for (int b = 1; b <= atom.ntypes; b++) {
            pairs += counts[a] * counts[b] / volume * 2 * M_PI / 3 * std::pow(lmp->force->pair->cutsq[a][b], 1.5);
        }
    }
    const double saved = kSavedPerPair * pairs + stock.nanoseconds_of_step(cutoff, counts[0]);
    return saved > kPerStep + kPerAtom * static_cast<double>(atom.natoms);
}

}  // namespace pme_lammps
