#include "stock_solver.h"

#include <algorithm>
#include <cmath>

#include "atom.h"
#include "domain.h"
#include "exceptions.h"
#include "force.h"
#include "neighbor.h"
#include "scoped.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// LAMMPS's value of `warn_nonneutral` once it has warned.
constexpr int kHasWarned = 2;
// Nanoseconds in PyPI's build: of pppm for each point of a stencil and of its mesh, and of ewald for each atom and
// wave.
constexpr double kPerStencilPoint = 4, kPerMeshPoint = 90, kPerAtomAndWave = 4;

}  // namespace

StockSolver::StockSolver(LAMMPS* lmp, const std::string& style)
    : Pointers(lmp), skips_uncharged_atoms(style == "pppm/cg") {
    int suffix = 0;
    solver.reset(force->new_kspace(style, 0, suffix));
}

std::unique_ptr<StockSolver> StockSolver::make(LAMMPS* lmp, const std::string& style, const KSpace& ours,
                                               std::vector<std::string> settings, std::vector<std::string> changes) {
    const auto arguments = [](std::vector<std::string>& words) {
        std::vector<char*> pointers(words.size());
        std::transform(words.begin(), words.end(), pointers.begin(), [](std::string& word) { return word.data(); });
        return pointers;
    };
    const Quiet quiet(lmp);
    try {
        auto stock = std::make_unique<StockSolver>(lmp, style);
        KSpace& theirs = *stock->solver;
        theirs.settings(static_cast<int>(settings.size()), arguments(settings).data());
        theirs.modify_params(static_cast<int>(changes.size()), arguments(changes).data());
        theirs.accuracy_absolute = ours.accuracy_absolute;
        theirs.slabflag = ours.slabflag;
        theirs.slab_volfactor = ours.slab_volfactor;
        theirs.differentiation_flag = ours.differentiation_flag;
        theirs.collective_flag = ours.collective_flag;
        if (ours.order != 0) theirs.order = ours.order;
        theirs.warn_nonneutral = kHasWarned;
        theirs.warn_nocharge = 0;
        theirs.init();
        return theirs.g_ewald > 0 && std::isfinite(theirs.g_ewald) ? std::move(stock) : nullptr;
    } catch (const LAMMPSException&) {
        return nullptr;
    }
}

double StockSolver::nanoseconds_of_step(double cutoff, double charges) const {
    const double atoms = skips_uncharged_atoms ? charges : static_cast<double>(atom->natoms);
    if (has_mesh()) {
        const double points = static_cast<double>(solver->nx_pppm) * solver->ny_pppm * solver->nz_pppm;
        return kPerStencilPoint * std::pow(solver->order, 3) * atoms + kPerMeshPoint * points;
    }
    // Half of the waves up to 2g²r, where they are damped as much as the pairs are at the cutoff r.
    const double volume = domain->xprd * domain->yprd * domain->zprd * solver->slab_volfactor;
    return kPerAtomAndWave * atoms * volume * std::pow(2 * g_ewald() * g_ewald() * cutoff, 3) / (12 * M_PI * M_PI);
}

void StockSolver::catch_up(KSpace& ours) {
    if (std::exchange(has_new_domains, false)) solver->reset_grid();
    if (std::exchange(has_new_box, false)) solver->setup();
    *static_cast<double*>(solver->extract("scale")) = *static_cast<double*>(ours.extract("scale"));
}

void StockSolver::compute(int energy_flag, int virial_flag, Wanted wanted, KSpace& ours) {
    catch_up(ours);
    // pppm/cg lists its charges only in steps that build the neighbour lists, which it may have missed.
    const Scoped<int> has_new_lists(neighbor->ago, 0);
    solver->compute(energy_flag, virial_flag);
    if (wanted.energy) ours.energy = solver->energy;
    if (wanted.virial) std::copy_n(solver->virial, 6, ours.virial);
    const size_t atoms = atom->nlocal + (solver->tip4pflag != 0 ? atom->nghost : 0);
    if (wanted.potentials && atoms > 0) std::copy_n(solver->eatom, atoms, ours.eatom);
    if (wanted.atom_virials && atoms > 0) std::copy_n(solver->vatom[0], 6 * atoms, ours.vatom[0]);
}

void StockSolver::place_atoms(KSpace& ours) {
    AtomVectors unused(*atom);
    const Scoped<double**> target(atom->f, unused.rows.data());
    compute(ENERGY_NONE, VIRIAL_NONE, {}, ours);
}

void StockSolver::compute_group_group(int first_bit, int second_bit, int within_both, KSpace& ours) {
    catch_up(ours);
    solver->compute_group_group(first_bit, second_bit, within_both);
    ours.e2group = solver->e2group;
    std::copy_n(solver->f2group, 3, ours.f2group);
}

}  // namespace pme_lammps
