#include "kspace_pme.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "modify.h"
#include "neighbor.h"
#include "obstacles.h"
#include "pair.h"
#include "splitting.h"
#include "update.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// The errors of LAMMPS's own pair terms as a part of the rms force: with its default table, and with its fit of erfc.
constexpr double kTableError = 1e-5, kFitError = 1e-6;
// The force between two unit charges 1 Å apart over the rms Coulomb force, in water.
constexpr double kTolerancePerAccuracy = 10;
constexpr double kLoosestTolerance = 1e-2, kTightestTolerance = 1e-12;
constexpr int kLeastWidth = 3;
// The `slabflag` of kspace_modify slab nozforce.
constexpr int kNoForceAcrossSlab = 2;
// In ångströms. Beside a pair style without Coulomb terms, only compute group/group needs a g_ewald.
constexpr double kNominalCutoff = 10;
// In cutoffs: the most range over which the plan of the long-range part is measured.
constexpr double kLongestRange = 3;
// A pair style sets its `evflag` to 0 or 1 whenever it computes.
constexpr int kHasNotComputed = -1;

}  // namespace

KSpacePme::KSpacePme(LAMMPS* lmp, std::string replaces)
    : KSpace(lmp), replaced(std::move(replaces)), sites(lmp), takeover(lmp, sites), whole(lmp), beside(lmp) {
    scale = 1;
    // So that an order from kspace_modify shows.
    order = 0;
    group_group_enable = 1;
    centroidstressflag = CENTROID_SAME;
}

KSpacePme::~KSpacePme() { FixPme::remove(lmp); }

void KSpacePme::settings(int count, char** words) {
    int used = 1;
    if (replaced == "pppm/cg" && count > 1 && utils::is_double(words[1])) {
        small_charge = std::abs(utils::numeric(FLERR, words[used++], false, lmp));
    }
    while (used < count && modify_param(count - used, words + used) > 0) used += 2;
    if (used != count) {
        error->all(FLERR, "The command is: kspace_style pme TOL [threads N] [precision single|double] [pairs yes|no]");
    }
    accuracy_relative = utils::numeric(FLERR, words[0], false, lmp);
    if (!replaced.empty()) accuracy_relative = std::abs(accuracy_relative);
}

int KSpacePme::modify_param(int count, char** words) {
    if (count < 2) return 0;
    const std::string name = words[0], value = words[1];
    if (name == "threads") {
        threads = utils::inumeric(FLERR, value, false, lmp);
    } else if (name == "precision" && (value == "single" || value == "double")) {
        is_smooth = value == "double";
    } else if (name == "pairs") {
        takes_pairs = utils::logical(FLERR, value, false, lmp) != 0;
    } else {
        return 0;
    }
    return 2;
}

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

void KSpacePme::init() {
    check_input();
    scale = 1;
    fftbench = 0;
    two_charge();
    accuracy = accuracy_absolute > 0 ? accuracy_absolute : accuracy_relative * two_charge_force;
    if (is_absolute() && !(accuracy > 0)) error->all(FLERR, "pme needs an accuracy above zero");
    qsum_qsq();
    cutoff = coulomb_cutoff(lmp);
    if (cutoff == 0 && !replaced.empty()) {
        error->all(FLERR, "KSpace style {} needs a coul/long pair style", force->kspace_style);
    }
    sites.init();
    tip4pflag = force->pair != nullptr ? force->pair->tip4pflag : 0;
    has_respa = update->whichflag == 1 && utils::strmatch(update->integrate_style, "^respa");
    // A minimiser needs the slope of the energy. Other commands keep the last choice, since a change costs a plan.
    if (update->whichflag != 0) conserves_momentum = update->whichflag == 1;
    beside.configure(settings_beside(choose_splitting()), {});
    last_used = nullptr;

    FixPme::install(lmp);
    const std::string obstacle = restriction();
    takeover.start_run({g_ewald, cutoff, force->qqrd2e}, obstacle.empty() ? find_obstacle(lmp) : obstacle);
    if (takeover.is_decided()) report();
    if (cutoff == 0 && comm->me == 0 && !modify->get_compute_by_style("^group/group").empty()) {
        error->warning(FLERR,
                       "With pme and this pair style, compute group/group has Coulomb terms only with kspace yes");
    }
}

void KSpacePme::check_input() {
    const auto require = [&](bool holds, const char* what) {
        if (!holds) error->all(FLERR, "pme {}", what);
    };
    const int periodic_axes = domain->xperiodic + domain->yperiodic + domain->zperiodic;
    require(atom->q_flag != 0, "needs an atom style with charges");
    require(atom->tag_enable != 0, "needs atom IDs: remove atom_modify id no");
    require(domain->dimension == 3, "needs three dimensions");
    require(periodic_axes >= 2 && wireflag == 0, "needs at least two periodic axes: use msm or ewald/electrode");
    require(slabflag == 0 || periodic_axes == 2, "takes kspace_modify slab only with a boundary such as p p f");
    require(slabflag != kNoForceAcrossSlab, "does not honour kspace_modify slab nozforce: give a volume factor");
    require(kewaldflag == 0, "does not honour kspace_modify kmax/ewald: give the accuracy instead");
    require(!utils::strmatch(update->integrate_style, "^verlet/split"),
            "does not run on a partition of its own: use run_style verlet, or pppm without the suffix");
    require(modify->get_fix_by_style("^tune/kspace").empty(), "chooses its own parameters: remove fix tune/kspace");
    // Such charges have near terms but no far ones in pppm/cg. By default they are too small to matter.
    const double negligible = 1e-5 * force->qelectron;
    int has_small = std::any_of(atom->q, atom->q + atom->nlocal,
                                [&](double q) { return std::abs(q) > negligible && std::abs(q) <= small_charge; });
    MPI_Allreduce(MPI_IN_PLACE, &has_small, 1, MPI_INT, MPI_MAX, world);
    require(has_small == 0, "leaves no charges off its mesh: remove the second number of kspace_style pppm/cg");
}

double KSpacePme::rough_tolerance() const {
    if (!is_absolute()) return accuracy_relative;
    return std::clamp(kTolerancePerAccuracy * accuracy / two_charge_force, kTightestTolerance, kLoosestTolerance);
}

// Sets g_ewald. Returns the range of the near terms, up to which the long-range part is held to the accuracy.
double KSpacePme::choose_splitting() {
    const double length = cutoff > 0 ? cutoff : kNominalCutoff * force->angstrom;
    const Truncation truncation(lmp, length, qsqsum);
    const double product =
        is_absolute() ? truncation.product_for_error(accuracy) : truncation.product_for_tolerance(accuracy_relative);
    if (gewaldflag == 0) g_ewald = product / length;
    if (replaced.empty()) return cutoff;
    if (gewaldflag == 0) {
        std::vector<std::string> words{"minorder", std::to_string(minorder), "overlap",
                                       overlap_allowed != 0 ? "yes" : "no"};
        if (gridflag != 0) {
            words.insert(words.end(),
                         {"mesh", std::to_string(nx_pppm), std::to_string(ny_pppm), std::to_string(nz_pppm)});
        }
        g_ewald = g_ewald_of_lammps(lmp, replaced, *this, words).value_or(g_ewald);
    }
    // The error of ending at the cutoff is then LAMMPS's own, and no mesh makes up for it.
    return std::clamp(product / g_ewald, cutoff, kLongestRange * cutoff);
}

std::string KSpacePme::restriction() const {
    if (takes_pairs == false) return "pairs no";
    if (compute_flag == 0) return "kspace_modify compute no";
    if (cutoff == 0) return "";
    // Exact pair terms would then differ from the pair style's by more than the tolerance.
    if (!takes_pairs && rough_tolerance() < kFitError) return "an accuracy beyond the pair style's; see pairs yes";
    // With an order or a sufficient g_ewald alone, LAMMPS's solvers still keep their accuracy.
    const bool has_own_accuracy = replaced.empty()
                                      ? gewaldflag != 0 || order != 0
                                      : gewaldflag != 0 && Truncation(lmp, cutoff, qsqsum).error_at(g_ewald) > accuracy;
    return gridflag != 0 || has_own_accuracy ? "the gewald, mesh or order of kspace_modify" : "";
}

Settings KSpacePme::common_settings() const {
    Settings settings;
    settings.tolerance = rough_tolerance();
    settings.force_error = is_absolute() ? accuracy : 0;
    settings.coulomb_constant = force->qqrd2e;
    settings.threads = threads;
    settings.is_smooth = is_smooth;
    settings.conserves_momentum = conserves_momentum;
    return settings;
}

Settings KSpacePme::settings_beside(double range) const {
    Settings settings = common_settings();
    settings.cutoff = range;
    settings.alpha = cutoff > 0 || gewaldflag != 0 ? g_ewald : 0;
    if (gridflag != 0) settings.mesh = {size_t(nx_pppm), size_t(ny_pppm), size_t(nz_pppm)};
    if (order != 0 && (gridflag != 0 || replaced.empty())) settings.width = std::max(order, kLeastWidth);
    return settings;
}

void KSpacePme::after_pair_init() {
    takeover.prepare_lists();
    // The table is looked up in single precision, whose noise minimisers and finite differences magnify.
    const bool is_dynamics = update->whichflag == 1 && update->nsteps > 0;
    if ((!is_smooth || is_dynamics) && rough_tolerance() >= kTableError) return;
    // The styles use their formula within the inner edge of the table.
    for (const SubStyle& style : sub_styles(*force)) {
        if (style.has_ewald_terms()) style.pair->tabinnersq = std::numeric_limits<double>::max();
    }
}

void KSpacePme::before_forces() {
    is_within_step = true;
    bool has_changed = takeover.review();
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
    const std::string description = takeover.describe();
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
    const double* positions = sites.locate();
    // Atoms and bonds come and go only in steps that build the neighbour lists, which an idle engine may have missed.
    engine.update(positions, std::exchange(last_used, &engine) != &engine || neighbor->ago == 0);
    return positions;
}

void KSpacePme::compute(int energy_flag, int virial_flag) {
    ev_init(energy_flag, virial_flag);
    is_within_step = false;
    check_step();
    guarded([&] {
        Engine& engine = takeover.is_active() ? whole : beside;
        const Wanted wanted{eflag_global != 0, vflag_global != 0, eflag_atom != 0, vflag_atom != 0};
        deliver(engine.compute(prepare(engine), wanted));
    });
    if (takeover.is_active() && takeover.has_correction()) add_correction();
}

// For callers that evaluate the forces without LAMMPS's usual hooks.
void KSpacePme::check_step() {
    if (!takeover.is_decided() || (takeover.is_active() && (scale != 1 || evflag_atom != 0))) {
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
