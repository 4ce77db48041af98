#include "obstacles.h"

#include <algorithm>

#include "atom.h"
#include "domain.h"
#include "error.h"
#include "group.h"
#include "neighbor.h"
#include "sites.h"
#include "sub_styles.h"
#include "topology.h"
#include "update.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

double coulomb_cutoff(LAMMPS* lmp) {
    Force& force = *lmp->force;
    const std::vector<SubStyle> styles = sub_styles(force);
    if (Pair* pair = force.pair) {
        const auto is_dielectric = [](const SubStyle& style) { return matches(style.name, {"dielectric"}); };
        if (pair->dispersionflag != 0 || pair->dipoleflag != 0 || pair->spinflag != 0 || pair->msmflag != 0 ||
            std::any_of(styles.begin(), styles.end(), is_dielectric)) {
            lmp->error->all(FLERR, "pme cannot serve pair_style {}: use the k-space solver that its page names",
                            force.pair_style);
        }
        int dimensions = 0;
        const auto* cutoff = static_cast<double*>(pair->extract("cut_coul", dimensions));
        if (cutoff != nullptr && (pair->ewaldflag != 0 || pair->pppmflag != 0)) return *cutoff;
        for (const SubStyle& style : styles) {
            if (cutoff == nullptr && !style.has_charges()) continue;
            lmp->error->all(FLERR,
                            "pme would count the Coulomb terms of pair_style {} twice: use a coul/long style, or one "
                            "without Coulomb terms",
                            cutoff != nullptr ? force.pair_style : style.name);
        }
    }
    const auto refuse = [&](const std::string& what) {
        lmp->error->all(FLERR, "kspace_style pme honours {} only beside a coul/long style", what);
    };
    if (!bits_of_removed_atoms(lmp)) refuse("neigh_modify exclude and include");
    if (lmp->atom->molecular == Atom::TEMPLATE) refuse("atom_style template");
    return 0;
}

std::string find_obstacle(LAMMPS* lmp) {
    Force& force = *lmp->force;
    if (utils::strmatch(lmp->update->integrate_style, "^respa")) return "run_style respa";
    if (!bits_of_removed_atoms(lmp)) return kExclusions;
    if (lmp->atom->molecular == Atom::TEMPLATE) return "atom_style template";
    if (force.pair != nullptr && force.pair->compute_flag == 0) return "pair_modify compute no";
    return is_plain_sum(force) ? "" : std::string("the scales or special factors of pair_style ") + force.pair_style;
}

std::optional<int> bits_of_removed_atoms(LAMMPS* lmp) {
    const Neighbor& neighbor = *lmp->neighbor;
    if (neighbor.nex_type > 0 || neighbor.nex_mol > 0 || neighbor.includegroup != 0) return std::nullopt;
    int bits = 0;
    for (int entry = 0; entry < neighbor.nex_group; entry++) {
        // Those fixes exclude a group of their own from the group "all", and clear the charges of its atoms.
        const int group = neighbor.ex1_group[entry];
        const char* name = lmp->group->names[group];
        if (name == nullptr || !utils::strmatch(name, "^Fix.*exclusion_group") || neighbor.ex2_group[entry] != 0)
            return std::nullopt;
        bits |= lmp->group->bitmask[group];
    }
    return bits;
}

bool has_special_charges_beyond(LAMMPS* lmp, double cutoff) {
    Atom& atom = *lmp->atom;
    if (atom.molecular != Atom::MOLECULAR) return false;
    int has_any = 0;
    for_each_special(atom, [&](int i, tagint partner, int kind) {
        if (partner < atom.tag[i] || atom.q[i] == 0 || lmp->force->special_coul[kind] == 1) return;
        // A partner that is missing may have been deleted.
        const int j = atom.map(partner);
        const auto is_near = [&](int image) { return square(difference(atom.x[i], atom.x[image])) < cutoff * cutoff; };
        if (j >= 0 && atom.q[j] != 0 && !is_near(j) && !is_near(lmp->domain->closest_image(i, j))) has_any = 1;
    });
    MPI_Allreduce(MPI_IN_PLACE, &has_any, 1, MPI_INT, MPI_MAX, lmp->world);
    return has_any != 0;
}

}  // namespace pme_lammps
