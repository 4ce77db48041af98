#include "readers.h"

#include <algorithm>
#include <cmath>

#include "comm.h"
#include "kspace.h"
#include "modify.h"
#include "scoped.h"
#include "sub_styles.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// A power of two that swamps any real result, and a bound that only such a result exceeds.
constexpr double kProbe = 0x1p400, kFarBelowProbe = 0x1p300;

// The keywords of a compute pe or pressure do not show. So it is given huge pair and k-space terms that cancel.
bool tells_pairs_from_k_space(LAMMPS* lmp, Compute& compute) {
    Force& force = *lmp->force;
    const bigint step = lmp->update->ntimestep;
    std::vector<Scoped<bigint>> steps;
    steps.emplace_back(lmp->update->eflag_global, step);
    steps.emplace_back(lmp->update->vflag_global, step);
    // Temperatures and fixes are not set up yet, so they must not be invoked.
    for (Compute* other : lmp->modify->get_compute_list()) steps.emplace_back(other->invoked_scalar, step);
    const Scoped<int> without_fixes(lmp->modify->n_energy_global, 0);

    std::vector<Scoped<double>> terms;
    for (Compute* other : lmp->modify->get_compute_list()) {
        terms.emplace_back(other->scalar, 0);
        terms.emplace_back(other->dof, 0);
    }
    const double own = lmp->comm->me == 0 ? kProbe : 0;
    terms.emplace_back(force.pair->eng_coul, own);
    terms.emplace_back(force.pair->virial[0], own);
    terms.emplace_back(force.kspace->energy, -kProbe);
    terms.emplace_back(force.kspace->virial[0], -kProbe);
    for (const SubStyle& style : sub_styles(force)) {
        if (style.pair != force.pair) terms.emplace_back(style.pair->virial[0], 2 * own);
    }
    return !(std::abs(compute.compute_scalar()) < kFarBelowProbe);
}

}  // namespace

std::vector<Compute*> find_readers(LAMMPS* lmp) {
    const std::vector<Compute*> computes = lmp->modify->get_compute_list();
    std::vector<Compute*> readers;
    std::copy_if(computes.begin(), computes.end(), std::back_inserter(readers), [&](Compute* compute) {
        if (compute->peatomflag != 0 || compute->pressatomflag != 0) return true;
        if (matches(compute->style, {"^pe$", "^pressure$"})) return tells_pairs_from_k_space(lmp, *compute);
        const bool is_bonded = matches(compute->style, {"^bond$", "^angle$", "^dihedral$", "^improper$"});
        return (compute->peflag != 0 || compute->pressflag != 0) && !is_bonded;
    });
    return readers;
}

bool is_any_due(LAMMPS* lmp, const std::vector<Compute*>& readers) {
    const Update& update = *lmp->update;
    // Dumps at intervals of time get results by atom without announcing them to a compute.
    if (!readers.empty() && (update.eflag_atom == update.ntimestep || update.vflag_atom == update.ntimestep)) {
        return true;
    }
    return std::any_of(readers.begin(), readers.end(), [&](Compute* one) { return one->matchstep(update.ntimestep); });
}

}  // namespace pme_lammps
