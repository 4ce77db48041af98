#include "work_split.h"

#include <algorithm>
#include <initializer_list>

#include "atom.h"
#include "compute.h"
#include "error.h"
#include "fix.h"
#include "force.h"
#include "group.h"
#include "lammps.h"
#include "modify.h"
#include "neighbor.h"
#include "pair.h"
#include "update.h"

namespace pme_lammps {

namespace {

using namespace LAMMPS_NS;
using Names = std::initializer_list<const char*>;

// Their Coulomb term is Ewald's own, and ends at the square of the cutoff that `init_style` takes.
const Names kSeparableStyles = {
    "born/coul/long",   "buck/coul/long",         "coul/long",           "lj/charmm/coul/long", "lj/class2/coul/long",
    "lj/cut/coul/long", "lj/charmmfsw/coul/long", "lj/expand/coul/long", "lj/spica/coul/long",  "nm/cut/coul/long"};
// Patterns of the pair styles that have interactions between the atoms' charges.
const Names kStylesWithCharges = {"coul", "tip4p", "dipole", "reax", "^comb", "smtbq", "amoeba", "hippo", "eff/"};
// Patterns of the computes and fixes that evaluate the pair style themselves, or change it during a run.
const Names kPairComputes = {"^group/group", "/tally", "^pair", "^fep", "^ti$", "^born/matrix", "^stress/[cms]"};
const Names kPairFixes = {"^adapt", "^bond/swap", "^pair$"};

bool matches(const std::string& style, Names patterns) {
    return std::any_of(patterns.begin(), patterns.end(), [&](const char* one) { return utils::strmatch(style, one); });
}

// The name of the pair style, or of one of its sub-styles, that matches.
const char* find_pair_style(Force& force, Names patterns) {
    for (const char* pattern : patterns) {
        if (Pair* pair = force.pair_match(pattern, 0, 1)) return force.pair_match_ptr(pair);
    }
    return nullptr;
}

// What needs the pair style to compute its own Coulomb terms.
std::string need_of_pair_style(LAMMPS* lmp) {
    for (const Compute* compute : lmp->modify->get_compute_list()) {
        if (matches(compute->style, kPairComputes)) return std::string("compute ") + compute->style;
    }
    for (const Fix* fix : lmp->modify->get_fix_list()) {
        if (matches(fix->style, kPairFixes)) return std::string("fix ") + fix->style;
    }
    if (lmp->force->bond != nullptr && lmp->force->bond_match("quartic") != nullptr) return "bond_style quartic";
    if (utils::strmatch(lmp->update->integrate_style, "^respa")) return "run_style respa";
    if (!bits_of_removed_atoms(lmp)) return "neigh_modify exclude or include";
    if (lmp->atom->molecular == Atom::TEMPLATE) return "atom_style template";
    return lmp->force->pair->compute_flag == 0 ? "pair_modify compute no" : "";
}

std::string need_of_results_by_atom(LAMMPS* lmp) {
    for (const Compute* compute : lmp->modify->get_compute_list()) {
        if (compute->peatomflag != 0 || compute->pressatomflag != 0) return std::string("compute ") + compute->style;
    }
    return "";
}

WorkSplit beside_style_without_charges(LAMMPS* lmp) {
    const auto refuse = [&](const std::string& what) {
        lmp->error->all(FLERR, "kspace_style pme honours {} only beside a coul/long style", what);
    };
    if (!bits_of_removed_atoms(lmp)) refuse("neigh_modify exclude and include");
    if (lmp->atom->molecular == Atom::TEMPLATE) refuse("atom_style template");
    return {Share::kCoulombAlone, 0, {}, ""};
}

}  // namespace

std::string WorkSplit::describe() const {
    const char* what = share == Share::kLongRange  ? "the long-range Coulomb terms"
                       : share == Share::kAllPairs ? "all Coulomb and Lennard-Jones terms"
                                                   : "all Coulomb terms";
    return what + (reason.empty() ? "" : " (no more, because of " + reason + ")");
}

WorkSplit split_work(LAMMPS* lmp, const std::string& restriction) {
    Force& force = *lmp->force;
    Pair* pair = force.pair;
    if (pair == nullptr) return beside_style_without_charges(lmp);
    if (pair->dispersionflag != 0 || pair->dipoleflag != 0 || pair->spinflag != 0 || pair->msmflag != 0 ||
        find_pair_style(force, {"dielectric"}) != nullptr) {
        lmp->error->all(FLERR, "pme cannot serve pair_style {}: use the k-space solver that its page names",
                        force.pair_style);
    }
    int dimensions = 0;
    const auto* cutoff = static_cast<double*>(pair->extract("cut_coul", dimensions));
    if (cutoff == nullptr || (pair->ewaldflag == 0 && pair->pppmflag == 0)) {
        const char* with_charges = cutoff != nullptr ? force.pair_style : find_pair_style(force, kStylesWithCharges);
        if (with_charges == nullptr) return beside_style_without_charges(lmp);
        lmp->error->all(FLERR,
                        "pme would count the Coulomb terms of pair_style {} twice: use a coul/long style, or one "
                        "without Coulomb terms",
                        with_charges);
    }

    const std::string style = without_suffix(force.pair_style);
    const bool is_separable = std::count(kSeparableStyles.begin(), kSeparableStyles.end(), style) > 0;
    std::string reason = !is_separable ? "pair_style " + style : restriction;
    if (reason.empty()) reason = need_of_pair_style(lmp);
    if (!reason.empty()) return {Share::kLongRange, *cutoff, {}, reason};
    std::optional<LennardJones> terms = read_lennard_jones(*pair, style, lmp->atom->ntypes);
    reason = terms ? need_of_results_by_atom(lmp) : "the law or the cutoffs of pair_style " + style;
    if (!reason.empty()) return {Share::kCoulomb, *cutoff, {}, reason};
    return {Share::kAllPairs, *cutoff, std::move(terms), ""};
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

std::string without_suffix(const std::string& style) {
    const size_t slash = style.rfind('/');
    return slash != std::string::npos && matches(style, {"/pme$", "/opt$"}) ? style.substr(0, slash) : style;
}

}  // namespace pme_lammps
