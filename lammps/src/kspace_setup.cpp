// The commands of the k-space style, and what it settles before a run.

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "kspace_pme.h"
#include "modify.h"
#include "obstacles.h"
#include "truncation.h"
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
// The estimate of the error is no better than this factor.
constexpr double kClearMiss = 2;
// In charges: the default below which pppm/cg leaves one off its mesh, and the net charge of which LAMMPS warns.
constexpr double kNegligibleCharge = 1e-5;
// With the whole accuracy for its forces, pme's pressure of water is several times less accurate than pppm's. With this
// part it is not, for a tenth more time.
constexpr double kAccuracyMargin = 0.25;
// A plan costs about a dozen steps, of which single precision saves some 40%.
constexpr int kStepsForNewPlan = 30;

bool is_dynamics(const Update& update) { return update.whichflag == 1 && update.nsteps > 0; }

// Whether anything subtracts the results of two similar configurations within a step.
bool takes_differences(Modify& modify) {
    const auto does = [](const auto* one) {
        return matches(one->style,
                       {"^numdiff", "^born/matrix", "^fep", "gcmc", "^widom", "/swap", "^charge/reg", "^hmc"});
    };
    const std::vector<Fix*>& fixes = modify.get_fix_list();
    const std::vector<Compute*>& computes = modify.get_compute_list();
    return std::any_of(fixes.begin(), fixes.end(), does) || std::any_of(computes.begin(), computes.end(), does);
}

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
    int used = std::min(count, 1);
    if (replaced == "pppm/cg" && count > 1 && utils::is_double(words[1])) {
        small_charge = std::abs(utils::numeric(FLERR, words[used++], false, lmp));
    }
    stock_settings.assign(words, words + used);
    while (used < count && modify_param(count - used, words + used) > 0) used += 2;
    if (used != count || count == 0) {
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
        asks_for_double = value == "double";
    } else if (name == "pairs") {
        takes_pairs = utils::logical(FLERR, value, false, lmp) != 0;
    } else {
        return 0;
    }
    return 2;
}

void KSpacePme::init() {
    check_input();
    scale = 1;
    fftbench = 0;
    two_charge();
    accuracy = accuracy_absolute > 0 ? accuracy_absolute : accuracy_relative * two_charge_force;
    if (is_absolute() && !(accuracy > 0)) error->all(FLERR, "pme needs an accuracy above zero");
    stock.reset();
    qsum_qsq(1);
    cutoff = coulomb_cutoff(lmp);
    if (cutoff == 0 && !replaced.empty()) {
        error->all(FLERR, "KSpace style {} needs a coul/long pair style", force->kspace_style);
    }
    sites.init();
    tip4pflag = force->pair != nullptr ? force->pair->tip4pflag : 0;
    has_respa = update->whichflag == 1 && utils::strmatch(update->integrate_style, "^respa");
    if (!replaced.empty()) stock = StockSolver::make(lmp, replaced, *this, stock_settings, stock_changes());
    range = choose_splitting();
    has_chosen_precision = false;
    last_used = nullptr;

    std::string obstacle = unsupported_setting();
    needs_stock = !obstacle.empty();
    if (needs_stock && !stock) error->all(FLERR, "pme does not honour {}", obstacle);
    if (obstacle.empty()) obstacle = restriction();
    if (obstacle.empty()) obstacle = find_obstacle(lmp);
    FixPme::install(lmp);
    takeover.start_run({g_ewald, cutoff, force->qqrd2e}, obstacle);
    if (cutoff == 0 && comm->me == 0 && !modify->get_compute_by_style("^group/group").empty()) {
        error->warning(FLERR,
                       "With pme and this pair style, compute group/group has Coulomb terms only with kspace yes");
    }
}

void KSpacePme::after_pair_init() {
    takeover.prepare_lists();
    weigh_costs();
    if (takeover.is_decided()) report();
    // The table is looked up in single precision, whose noise minimisers and finite differences magnify.
    const bool bears_noise = asks_for_double == false || is_dynamics(*update);
    if (uses_stock() || (bears_noise && rough_tolerance() >= kTableError)) return;
    // The styles use their formula within the inner edge of the table.
    for (const SubStyle& style : sub_styles(*force)) {
        if (style.has_ewald_terms()) style.pair->tabinnersq = std::numeric_limits<double>::max();
    }
}

void KSpacePme::check_input() {
    const auto require = [&](bool holds, const char* what) {
        if (!holds) error->all(FLERR, "pme {}", what);
    };
    const int periodic_axes = domain->xperiodic + domain->yperiodic + domain->zperiodic;
    require(atom->q_flag != 0, "needs an atom style with charges");
    require(domain->dimension == 3, "needs three dimensions");
    require(periodic_axes >= 2 && wireflag == 0, "needs at least two periodic axes: use msm or ewald/electrode");
    require(slabflag == 0 || periodic_axes == 2, "takes kspace_modify slab only with a boundary such as p p f");
    require(!utils::strmatch(update->integrate_style, "^verlet/split"),
            "does not run on a partition of its own: use run_style verlet, or pppm without the suffix");
    require(modify->get_fix_by_style("^tune/kspace").empty(), "chooses its own parameters: remove fix tune/kspace");
}

// What only LAMMPS's own solvers honour.
std::string KSpacePme::unsupported_setting() const {
    if (slabflag == kNoForceAcrossSlab) return "kspace_modify slab nozforce";
    if (kewaldflag != 0) return "kspace_modify kmax/ewald";
    if (atom->tag_enable == 0) return "atom_modify id no";
    const auto is_left_off = [&](double q) { return std::abs(q) > kNegligibleCharge && std::abs(q) <= small_charge; };
    int has_any = std::any_of(atom->q, atom->q + atom->nlocal, is_left_off) ? 1 : 0;
    MPI_Allreduce(MPI_IN_PLACE, &has_any, 1, MPI_INT, MPI_MAX, world);
    return has_any != 0 ? "the charges that pppm/cg leaves off its mesh" : "";
}

// The words of kspace_modify for the settings that one k-space style cannot read from another.
std::vector<std::string> KSpacePme::stock_changes() const {
    std::string text = fmt::format("minorder {} overlap {}", minorder, overlap_allowed != 0 ? "yes" : "no");
    if (gridflag != 0) text += fmt::format(" mesh {} {} {}", nx_pppm, ny_pppm, nz_pppm);
    if (gewaldflag != 0) text += fmt::format(" gewald {}", g_ewald);
    if (kewaldflag != 0) text += fmt::format(" kmax/ewald {} {} {}", kx_ewald, ky_ewald, kz_ewald);
    return utils::split_words(text);
}

double KSpacePme::rough_tolerance() const {
    if (!is_absolute()) return accuracy_relative;
    return std::clamp(kTolerancePerAccuracy * accuracy / two_charge_force, kTightestTolerance, kLoosestTolerance);
}

// Sets g_ewald, and returns the `range`.
double KSpacePme::choose_splitting() {
    const double length = cutoff > 0 ? cutoff : kNominalCutoff * force->angstrom;
    const Truncation truncation(lmp, length, qsqsum);
    const double product =
        is_absolute() ? truncation.product_for_error(accuracy) : truncation.product_for_tolerance(accuracy_relative);
    if (gewaldflag == 0) g_ewald = stock ? stock->g_ewald() : product / length;
    if (!stock) return cutoff;
    if (gridflag != 0 && truncation.error_at(g_ewald) > kClearMiss * accuracy && comm->me == 0 &&
        !std::exchange(has_warned, true)) {
        error->warning(FLERR, "pme misses its accuracy, as {} does, with the mesh of kspace_modify", replaced);
    }
    // The error of ending at the cutoff is LAMMPS's own, and no mesh makes up for it.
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

// It waits for the first step, since commands between two runs initialise the style too.
void KSpacePme::choose_precision() {
    if (std::exchange(has_chosen_precision, true)) return;
    // A minimiser needs the slope of the energy. Other commands keep the last choice, since a change costs a plan.
    if (update->whichflag != 0) conserves_momentum = update->whichflag == 1;
    const bool may_be_rough = is_dynamics(*update) && !takes_differences(*modify);
    const bool keeps_plan = is_smooth == true && update->nsteps < kStepsForNewPlan;
    is_smooth = asks_for_double.value_or(!may_be_rough || keeps_plan);
    beside.configure(settings_beside(), {});
}

Settings KSpacePme::common_settings() const {
    Settings settings;
    settings.tolerance = rough_tolerance();
    settings.force_error = is_absolute() ? kAccuracyMargin * accuracy : 0;
    settings.coulomb_constant = force->qqrd2e;
    settings.threads = threads;
    settings.is_smooth = is_smooth.value_or(true);
    settings.conserves_momentum = conserves_momentum;
    return settings;
}

Settings KSpacePme::settings_beside() const {
    Settings settings = common_settings();
    settings.cutoff = range;
    // Only the solver's own near terms need the margin.
    if (cutoff > 0 && is_absolute()) settings.force_error = accuracy;
    settings.alpha = cutoff > 0 || gewaldflag != 0 ? g_ewald : 0;
    if (gridflag != 0) settings.mesh = {size_t(nx_pppm), size_t(ny_pppm), size_t(nz_pppm)};
    if (order != 0 && (gridflag != 0 || replaced.empty())) settings.width = std::max(order, kLeastWidth);
    return settings;
}

// In slabs and charged cells, the pressure of LAMMPS's solvers lacks a term. It must not come and go from step to step.
bool KSpacePme::uses_stock() const {
    if (!stock || needs_stock || !is_faster) return stock != nullptr;
    return stock->has_mesh() && (!takeover.may_take() || (slabflag == 0 && std::abs(qsum) <= kNegligibleCharge));
}

}  // namespace pme_lammps
