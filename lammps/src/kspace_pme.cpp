#include "kspace_pme.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "modify.h"
#include "neighbor.h"
#include "pair.h"
#include "update.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// Where LAMMPS's xx, yy, zz, xy, xz and yz are among nine entries.
constexpr std::array<int, 6> kTensorEntries{0, 4, 8, 1, 2, 5};
// The errors of LAMMPS's own pair terms as a part of the rms force: with its default table, and with its fit of erfc.
constexpr double kTableError = 1e-5, kFitError = 1e-6;
// The force between two unit charges 1 Å apart over the rms Coulomb force, in water.
constexpr double kTolerancePerAccuracy = 10;
constexpr int kLeastWidth = 3;
// The `slabflag` of kspace_modify slab nozforce.
constexpr int kNoForceAcrossSlab = 2;

}  // namespace

KSpacePme::KSpacePme(LAMMPS* lmp, Accuracy meaning) : KSpace(lmp), meaning(meaning), sites(lmp), engine(lmp) {
    scale = 1;
    // So that an order from kspace_modify shows.
    order = 0;
    group_group_enable = 1;
    centroidstressflag = CENTROID_SAME;
}

KSpacePme::~KSpacePme() {
    if (modify != nullptr && modify->get_fix_by_id(FixPme::kId) != nullptr) modify->delete_fix(FixPme::kId);
}

void KSpacePme::settings(int count, char** words) {
    int used = 1;
    while (used < count && modify_param(count - used, words + used) > 0) used += 2;
    if (used != count) {
        error->all(FLERR, "The command is: kspace_style pme TOL [threads N] [precision single|double] [pairs yes|no]");
    }
    accuracy_relative = utils::numeric(FLERR, words[0], false, lmp);
    if (meaning == Accuracy::kLammps) accuracy_relative = std::abs(accuracy_relative);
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
    }
}

void KSpacePme::init() {
    check_input();
    scale = 1;
    two_charge();
    accuracy = accuracy_absolute > 0 ? accuracy_absolute : accuracy_relative * two_charge_force;
    qsum_qsq();
    drop_pair_suffix();
    WorkSplit divided = split_work(lmp, restriction());
    if (divided.share == Share::kCoulombAlone && meaning == Accuracy::kLammps) {
        error->all(FLERR, "KSpace style {} needs a coul/long pair style", force->kspace_style);
    }
    FixPme& fix = internal_fix();
    if (comm->me == 0 && (!has_described || divided.describe() != work_split.describe())) {
        utils::logmesg(lmp, "pme computes {}\n", divided.describe());
    }
    has_described = true;
    work_split = std::move(divided);
    sites.init();
    tip4pflag = force->pair != nullptr ? force->pair->tip4pflag : 0;
    has_respa = update->whichflag == 1 && utils::strmatch(update->integrate_style, "^respa");
    // A minimiser needs the slope of the energy. Other commands keep the last choice, since a change costs a plan.
    if (update->whichflag != 0) conserves_momentum = update->whichflag == 1;
    engine.configure(engine_settings(), work_split.lennard_jones);

    fix.share = work_split.share;
    // The table is looked up in single precision, whose noise minimisers and finite differences magnify.
    const bool is_dynamics = update->whichflag == 1 && update->nsteps > 0;
    fix.bypasses_tables = (is_smooth && !is_dynamics) || rough_tolerance() < kTableError;
    if (work_split.share == Share::kLongRange) {
        // There are no ghost atoms yet, so the charges of TIP4P are still on the oxygens.
        guarded([&] {
            engine.update(atom->nlocal > 0 ? atom->x[0] : nullptr, true);
            if (gewaldflag == 0) g_ewald = engine.plan_number("alpha");
        });
    } else if (gewaldflag == 0) {
        // No result depends on it, but the pair style and compute group/group need one.
        g_ewald = 3 / (work_split.cutoff > 0 ? work_split.cutoff : 10 * force->angstrom);
    }
    if (work_split.share == Share::kCoulombAlone && comm->me == 0 &&
        !modify->get_compute_by_style("^group/group").empty()) {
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
}

double KSpacePme::rough_tolerance() const {
    const bool is_absolute = meaning == Accuracy::kLammps || accuracy_absolute > 0;
    return is_absolute ? kTolerancePerAccuracy * accuracy / two_charge_force : accuracy_relative;
}

std::string KSpacePme::restriction() const {
    if (takes_pairs == false) return "pairs no";
    // Exact pair terms would then differ from the pair style's by more than the tolerance.
    if (!takes_pairs && rough_tolerance() < kFitError) return "an accuracy beyond the pair style's; see pairs yes";
    if (compute_flag == 0) return "kspace_modify compute no";
    return gewaldflag != 0 || gridflag != 0 || order != 0 ? "the gewald, mesh or order of kspace_modify" : "";
}

Settings KSpacePme::engine_settings() const {
    Settings settings;
    const bool is_absolute = meaning == Accuracy::kLammps || accuracy_absolute > 0;
    if (is_absolute && !(accuracy > 0)) error->all(FLERR, "pme needs an accuracy above zero");
    (is_absolute ? settings.force_error : settings.tolerance) = is_absolute ? accuracy : accuracy_relative;
    settings.coulomb_constant = force->qqrd2e;
    settings.cutoff = work_split.share == Share::kLongRange ? work_split.cutoff : 0;
    settings.alpha = gewaldflag != 0 ? g_ewald : 0;
    if (gridflag != 0) settings.mesh = {size_t(nx_pppm), size_t(ny_pppm), size_t(nz_pppm)};
    settings.width = order != 0 ? std::max(order, kLeastWidth) : 0;
    settings.threads = threads;
    settings.is_smooth = is_smooth;
    settings.conserves_momentum = conserves_momentum;
    settings.has_lennard_jones = work_split.lennard_jones.has_value();
    return settings;
}

FixPme& KSpacePme::internal_fix() {
    Fix* fix = modify->get_fix_by_id(FixPme::kId);
    if (fix == nullptr) fix = modify->add_fix(std::string(FixPme::kId) + " all " + FixPme::kStyle, 0);
    return dynamic_cast<FixPme&>(*fix);
}

// A restart file then names the style that the input does, and can be read without the plugin.
void KSpacePme::drop_pair_suffix() {
    if (lmp->suffix_enable != 0 && utils::strmatch(force->pair_style, "/pme$")) {
        force->pair_style[without_suffix(force->pair_style).size()] = '\0';
    }
}

void KSpacePme::compute(int energy_flag, int virial_flag) {
    ev_init(energy_flag, virial_flag);
    check_step();
    guarded([&] {
        const double* positions = sites.locate();
        // Atoms and bonds come and go only in steps that build the neighbour lists.
        engine.update(positions, neighbor->ago == 0);
        deliver(engine.compute(positions, {eflag_global != 0, vflag_global != 0, eflag_atom != 0, vflag_atom != 0}));
    });
}

// For what did not show when the run was set up.
void KSpacePme::check_step() {
    const bool takes_over = work_split.share == Share::kCoulomb || work_split.share == Share::kAllPairs;
    if ((takes_over && scale != 1) || (work_split.share == Share::kAllPairs && evflag_atom != 0)) {
        error->all(FLERR, "This step needs the pair terms that pme has taken over: use kspace_modify pairs no");
    }
    if (has_respa && work_split.share == Share::kCoulombAlone && internal_fix().is_outside_pair_level()) {
        error->all(FLERR,
                   "pme has the near Coulomb pairs, which an outer level of respa updates too seldom: put kspace on "
                   "the level of the pairs, or use a coul/long style");
    }
}

void KSpacePme::deliver(const Results& results) {
    if (eflag_global != 0) {
        energy = scale * results.coulomb_energy;
        if (work_split.lennard_jones && comm->me == 0) force->pair->eng_vdwl += results.lennard_jones_energy;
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
}

// LAMMPS expects half of the energy between the groups, without the self term and the term of k = 0, which it adds.
void KSpacePme::compute_group_group(int first_bit, int second_bit, int within_both) {
    const int first = within_both != 0 ? first_bit | second_bit : first_bit;
    const int second = within_both != 0 ? first_bit | second_bit : second_bit;
    const size_t atoms = atom->nlocal;
    std::vector<double> sources(atoms), potentials(atoms), fields(3 * atoms);
    for (size_t i = 0; i < atoms; i++) sources[i] = (atom->mask[i] & second) == second ? atom->q[i] : 0;
    guarded([&] { engine.evaluate(sites.locate(), sources.data(), potentials.data(), fields.data()); });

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
