#include "sub_styles.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <new>

#include "neigh_list.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// The bit of /opt styles in `suffix_flag`. Other accelerated styles keep their forces in arrays of their own.
constexpr int kOptimised = 1;

std::string restart_record(Pair& pair, void (Pair::*write)(FILE*)) {
    char* buffer = nullptr;
    size_t size = 0;
    FILE* stream = open_memstream(&buffer, &size);
    if (stream == nullptr) throw std::bad_alloc();
    (pair.*write)(stream);
    std::fclose(stream);
    std::string bytes(buffer, size);
    std::free(buffer);
    return bytes;
}

}  // namespace

bool SubStyle::has_charges() const {
    return matches(name, {"coul", "tip4p", "dipole", "reax", "^comb", "smtbq", "amoeba", "hippo", "eff/"});
}

bool SubStyle::may_be_plain() const {
    const bool reads_other_atoms = pair->manybody_flag != 0 || pair->ghostneigh != 0 || pair->comm_forward != 0 ||
                                   matches(name, {"^hbond", "thole", "streitz", "/rx$"});
    const bool reads_velocities_or_sizes =
        pair->finitecutflag != 0 || matches(name, {"dpd", "^gran", "^bpm", "^rheo", "^peri", "/sphere", "/colloid"});
    const bool may_change_with_time = matches(name, {"^lepton", "^python"});
    // Styles for TIP4P and for core-shell models disown the `single` that they inherit, whose other terms are theirs.
    const bool has_single = has_ewald_terms() || (pair->single_enable != 0 && !has_charges());
    return has_single && !reads_other_atoms && !reads_velocities_or_sizes && !may_change_with_time &&
           pair->compute_flag != 0 && (pair->suffix_flag & ~kOptimised) == 0;
}

bool SubStyle::covers(int first, int second) const {
    const NeighList* list = pair->list;
    return pair->compute_flag != 0 && list != nullptr && (list->ijskip == nullptr || list->ijskip[first][second] == 0);
}

std::vector<SubStyle> sub_styles(Force& force) {
    if (force.pair == nullptr) return {};
    if (!matches(force.pair_style, {"^hybrid"})) return {{force.pair, force.pair_style}};
    std::vector<SubStyle> styles;
    // These two patterns match every name but that of the hybrid style. A single match is returned for any rank.
    for (const char* pattern : {"^[^h]", "^h[^y]"}) {
        for (int rank = 1;; rank++) {
            Pair* pair = force.pair_match(pattern, 0, rank);
            if (pair == nullptr || (rank > 1 && pair == styles.back().pair)) break;
            styles.push_back({pair, force.pair_match_ptr(pair)});
        }
    }
    return styles;
}

// The factors of `pair_modify special` show only in the restart record, which they make longer.
bool is_plain_sum(Force& force) {
    if (force.pair == nullptr || !matches(force.pair_style, {"^hybrid"})) return true;
    if (!matches(force.pair_style, {"^hybrid$", "^hybrid/overlay$"})) return false;
    size_t size = sizeof(int);
    for (const SubStyle& style : sub_styles(force)) {
        size += 4 * sizeof(int) + style.name.size() + 1 + restart_settings(*style.pair).size();
    }
    return restart_record(*force.pair, &Pair::write_restart).size() == size;
}

std::string restart_settings(Pair& pair) { return restart_record(pair, &Pair::write_restart_settings); }

bool matches(const std::string& style, std::initializer_list<const char*> patterns) {
    return std::any_of(patterns.begin(), patterns.end(), [&](const char* one) { return utils::strmatch(style, one); });
}

std::string without_suffix(const std::string& style) {
    return matches(style, {"/pme$", "/opt$"}) ? style.substr(0, style.rfind('/')) : style;
}

}  // namespace pme_lammps
