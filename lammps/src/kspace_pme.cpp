// The steps of the k-space style.

#include "kspace_pme.h"

#include <array>
#include <cmath>
#include <vector>

#include "atom.h"
#include "comm.h"
#include "costs.h"
#include "domain.h"
#include "error.h"
#include "neighbor.h"
#include "update.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// A pair style sets its `evflag` to 0 or 1 whenever it computes.
constexpr int kHasNotComputed = -1;
// The costs are weighed again when the atoms have grown by this factor.
constexpr double kGrowth = 1.25;

}  // namespace

template <class Work>
void KSpacePme::guarded(Work work) {
    try {
        work();
    } catch (const pme::Error& failure) {
        error->all(FLERR, "pme: {}", failure.what());
    } catch (const RefusedLaw& failure) {
        error->all(FLERR, "pme: {}", failure.what());
    }
}

void KSpacePme::setup() {
    if (stock) stock->note_new_box();
}

void KSpacePme::reset_grid() {
    if (stock) stock->note_new_domains();
}

void KSpacePme::qsum_qsq(int warns) {
    KSpace::qsum_qsq(warns);
    if (stock) stock->note_new_charges();
}

void KSpacePme::weigh_costs() {
    is_faster = !stock || takes_pairs == true || is_pme_faster(lmp, *stock, cutoff, takeover.may_take());
    weighed_atoms = atom->natoms;
}

void KSpacePme::before_forces() {
    is_within_step = true;
    // The trials of a Monte Carlo step compare energies, which have to come from one sum.
    const bool is_new_step = std::exchange(last_step, update->ntimestep) != update->ntimestep;
    const bool was_faster = is_faster;
    if (!is_faster && is_new_step && double(atom->natoms) > kGrowth * double(weighed_atoms)) weigh_costs();
    if (!is_faster) {
        takeover.open_lists();
        return report();
    }
    bool has_changed = takeover.review() || !was_faster;
    if (scale != 1 && takeover.takes_any()) {
        takeover.give_up_all("a fix that scales the k-space terms");
        has_changed = true;
    }
    if (has_changed) {
        guarded([&] { configure_whole_sum(); });
        report();
    }
    takeover.begin_step();
}

// The library may refuse a law, which has to show before the pair style computes.
void KSpacePme::configure_whole_sum() {
    choose_precision();
    while (takeover.takes_any()) {
        Settings settings = common_settings();
        settings.has_terms = !takeover.terms().empty();
        settings.has_sites = sites.has_water();
        whole.configure(settings, takeover.terms());
        try {
            prepare(whole);
            return;
        } catch (const RefusedLaw& refusal) {
            takeover.give_up_laws(refusal.what());
        }
    }
}

void KSpacePme::report() {
    const char* otherwise = uses_stock() ? "nothing"
                            : cutoff > 0 ? "the long-range part alone"
                                         : "all Coulomb terms and no others";
    const std::string description =
        is_faster ? takeover.describe(otherwise) : "nothing, because " + replaced + " is faster for these atoms";
    if (comm->me == 0 && description != reported) utils::logmesg(lmp, "pme computes {}\n", description);
    reported = description;
}

void KSpacePme::before_respa_level() {
    if (cutoff == 0 && force->pair != nullptr) force->pair->evflag = kHasNotComputed;
}

void KSpacePme::before_pair_tally() {
    if (!is_within_step && takeover.is_active()) takeover.open_lists();
}

// Returns the positions of the charges.
const double* KSpacePme::prepare(Engine& engine) {
    choose_precision();
    const double* positions = sites.locate();
    // Atoms and bonds come and go only in steps that build the neighbour lists, which an idle engine may have missed.
    engine.update(positions, std::exchange(last_used, &engine) != &engine || neighbor->ago == 0);
    return positions;
}

void KSpacePme::compute(int energy_flag, int virial_flag) {
    // LAMMPS would keep no virials by atom for compute centroid/stress/atom alone.
    if ((virial_flag & VIRIAL_CENTROID) != 0) virial_flag |= VIRIAL_ATOM;
    ev_init(energy_flag, virial_flag);
    is_within_step = false;
    check_step();
    const Wanted wanted{eflag_global != 0, vflag_global != 0, eflag_atom != 0, vflag_atom != 0};
    if (!takeover.is_active() && uses_stock()) {
        last_used = nullptr;
        return stock->compute(energy_flag, virial_flag, wanted, *this);
    }
    Engine& engine = takeover.is_active() ? whole : beside;
    guarded([&] { deliver(engine.compute(prepare(engine), wanted)); });
    if (takeover.is_active() && takeover.has_correction()) add_correction();
}

// For callers that evaluate the forces without LAMMPS's usual hooks.
void KSpacePme::check_step() {
    if (!takeover.is_ready() || (takeover.is_active() && (scale != 1 || evflag_atom != 0))) {
        error->all(FLERR, "This step needs the pair terms that pme has taken over: use kspace_modify pairs no");
    }
    const Pair* pair = force->pair;
    if (has_respa && cutoff == 0 && pair != nullptr &&
        (pair->evflag == kHasNotComputed || (pair->list != nullptr && pair->list->respainner != 0))) {
        error->all(FLERR,
                   "pme has the near Coulomb pairs, which an outer level of respa updates too seldom: put kspace on "
                   "the level of the pairs, or use a coul/long style");
    }
}

void KSpacePme::deliver(const Results& results) {
    if (eflag_global != 0) {
        energy = scale * results.coulomb_energy;
        if (takeover.is_active() && comm->me == 0) force->pair->eng_vdwl += results.pair_energy;
    }
    for (int k = 0; k < 6 && vflag_global != 0; k++) virial[k] = scale * results.virial[kTensorEntries[k]];
    for (int site = 0; site < atom->nlocal; site++) {
        sites.share_out(site, [&](int i, double weight) {
            const double factor = scale * weight;
            for (int k = 0; k < 3; k++) atom->f[i][k] += factor * results.forces[3 * site + k];
            if (eflag_atom != 0) eatom[i] += factor * 0.5 * atom->q[site] * results.potentials[site];
            for (int k = 0; k < 6 && vflag_atom != 0; k++) {
                vatom[i][k] += factor * results.atom_virials[9 * site + kTensorEntries[k]];
            }
        });
    }
    for (size_t k = 0; k < results.forces_on_atoms.size(); k++) atom->f[k / 3][k % 3] += results.forces_on_atoms[k];
}

void KSpacePme::add_correction() {
    Tally tally{atom->f};
    takeover.add_correction(tally);
    if (eflag_global != 0) {
        MPI_Allreduce(MPI_IN_PLACE, &tally.energy, 1, MPI_DOUBLE, MPI_SUM, world);
        energy += tally.energy;
    }
    if (vflag_global != 0) {
        MPI_Allreduce(MPI_IN_PLACE, tally.virial.data(), 6, MPI_DOUBLE, MPI_SUM, world);
        for (int k = 0; k < 6; k++) virial[k] += tally.virial[k];
    }
}

// LAMMPS expects half of the energy between the groups, without the self term and the term of k = 0, which it adds.
void KSpacePme::compute_group_group(int first_bit, int second_bit, int within_both) {
    if (uses_stock()) {
        if (std::exchange(last_used, nullptr) != nullptr) stock->place_atoms(*this);
        return stock->compute_group_group(first_bit, second_bit, within_both, *this);
    }
    const int first = within_both != 0 ? first_bit | second_bit : first_bit;
    const int second = within_both != 0 ? first_bit | second_bit : second_bit;
    const size_t atoms = atom->nlocal;
    std::vector<double> sources(atoms), potentials(atoms), fields(3 * atoms);
    for (size_t i = 0; i < atoms; i++) sources[i] = (atom->mask[i] & second) == second ? atom->q[i] : 0;
    guarded([&] { beside.evaluate(prepare(beside), sources.data(), potentials.data(), fields.data()); });

    // The force, the energy, and the net charges of both groups.
    std::array<double, 6> sums{};
    const double own_potential = -force->qqrd2e * g_ewald * M_2_SQRTPI;
    for (size_t i = 0; i < atoms; i++) {
        const double charge = (atom->mask[i] & first) == first ? atom->q[i] : 0;
        for (int k = 0; k < 3; k++) sums[k] += charge * fields[3 * i + k];
        sums[3] += charge * (potentials[i] - own_potential * sources[i]);
        sums[4] += charge;
        sums[5] += sources[i];
    }
    MPI_Allreduce(MPI_IN_PLACE, sums.data(), sums.size(), MPI_DOUBLE, MPI_SUM, world);
    const double volume = domain->xprd * domain->yprd * domain->zprd * slab_volfactor;
    const double background = -force->qqrd2e * M_PI * sums[4] * sums[5] / (g_ewald * g_ewald * volume);
    e2group = 0.5 * scale * (sums[3] - background);
    for (int k = 0; k < 3; k++) f2group[k] = scale * sums[k];
}

}  // namespace pme_lammps
