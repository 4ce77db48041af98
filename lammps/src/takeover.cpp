#include "takeover.h"

#include <algorithm>

#include "hooks.h"
#include "modify.h"
#include "neighbor.h"
#include "obstacles.h"
#include "readers.h"
#include "update.h"
#include "verification.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// Subtracting the term of a pair takes about three times as long as LAMMPS's pair, so it pays up to this part of all
// pairs.
constexpr double kMostSubtracted = 0.15;
constexpr int kMinimiser = 2;

}  // namespace

void Takeover::start_run(const RealSpace& near_terms, const std::string& known_obstacle) {
    real_space = near_terms;
    kept = styles = sub_styles(*force);
    taken.clear();
    reasons.clear();
    untrimmed.clear();
    obstacle = known_obstacle;
    has_lists = has_decided = !obstacle.empty() || kept.empty();
    has_closed_lists = false;
    if (has_decided) return;
    // A hybrid style would trim the lists to their cutoffs, to which LAMMPS adds no skin if they are occasional.
    for (const SubStyle& style : kept) {
        if (style.may_be_plain() && std::exchange(style.pair->trim_flag, 0) != 0) untrimmed.push_back(style);
    }
    // These call the pair style between two steps, with other coefficients, or with strained ghosts in the same box.
    if (modify->get_compute_by_style("^fep").empty() && modify->get_compute_by_style("^born/matrix").empty() &&
        modify->get_fix_by_style("^numdiff/virial").empty()) {
        return;
    }
    for (const SubStyle& style : kept) {
        if (style.may_be_plain()) style.pair->add_tally_callback(ComputePme::install(lmp));
    }
}

void Takeover::prepare_lists() {
    for (const SubStyle& style : std::exchange(untrimmed, {})) style.pair->trim_flag = 1;
    if (has_decided) return;
    for (const SubStyle& style : kept) {
        if (style.may_be_plain()) make_list_occasional(lmp, style);
    }
}

bool Takeover::review() {
    const bool is_first = !std::exchange(has_decided, true);
    const size_t before = taken.size();
    if (is_first) decide();
    for (size_t index = taken.size(); may_be_adapted && !is_first && index-- > 0;) {
        if (index < taken.size() && !taken[index].is_current(lmp, real_space)) give_up(index, "which a fix changes");
    }
    if (takes_any() && real_space.cutoff > 0) {
        const bool has_new_bonds = is_first || neighbor->ago == 0;
        if (!bits_of_removed_atoms(lmp)) {
            give_up_all(kExclusions);
        } else if (coverage.has_uncovered_charges()) {
            give_up_all("charged types that have no one coul/long style between them");
        } else if (has_new_bonds && has_special_charges_beyond(lmp, real_space.cutoff)) {
            give_up_all("special bonds beyond the Coulomb cutoff");
        }
    }
    return is_first || taken.size() != before;
}

void Takeover::decide() {
    readers = find_readers(lmp);
    may_be_adapted = !modify->get_fix_by_style("^adapt").empty();
    // A line search compares the energies of two steps, so those have to come from the same sum.
    if (update->whichflag == kMinimiser && !readers.empty()) {
        return give_up_all(std::string("compute ") + readers[0]->style + " in a minimiser");
    }
    const std::vector<StyleLaws> verified_before = std::exchange(verified, {});
    for (const SubStyle& style : std::exchange(kept, {})) {
        if (const std::string reason = take(style, verified_before); !reason.empty()) keep(style, reason);
    }
    settle();
}

// Returns the reason if it does not.
std::string Takeover::take(const SubStyle& style, const std::vector<StyleLaws>& verified_before) {
    if (!style.may_be_plain() || !has_occasional_list(style)) return "which is no plain law of the distance";
    std::optional<StyleLaws> laws = StyleLaws::read(lmp, style, real_space);
    bool has_other_sites = false;
    for (int a = 1; a <= atom->ntypes && style.has_ewald_terms() && style.pair->tip4pflag == 0; a++) {
        for (int b = 1; b <= atom->ntypes; b++) has_other_sites |= sites.is_displaced(a) && style.covers(a, b);
    }
    if (!laws || has_other_sites) {
        return style.has_ewald_terms() ? "whose Coulomb terms are not Ewald's" : "which does not follow special_bonds";
    }
    Verdict verdict = Verdict::kAgrees;
    if (std::find(verified_before.begin(), verified_before.end(), *laws) == verified_before.end()) {
        lists.set({style}, {});
        verdict = verify(lmp, *laws, real_space, sites);
    }
    if (verdict == Verdict::kDiffers) return "whose forces or energies differ from its law";
    if (verdict == Verdict::kAgrees) verified.push_back(*laws);
    taken.push_back(std::move(*laws));
    return "";
}

void Takeover::keep(const SubStyle& style, const std::string& reason) {
    kept.push_back(style);
    reasons.push_back("pair_style " + style.name + ", " + reason);
}

void Takeover::give_up(size_t index, const std::string& reason) {
    keep(taken[index].style, reason);
    taken.erase(taken.begin() + static_cast<std::ptrdiff_t>(index));
    settle();
}

void Takeover::give_up_laws(const std::string& reason) {
    // Styles with Coulomb terms have closed formulas, and the others may be tables.
    const auto suspicion = [](const StyleLaws& one) {
        return one.laws.empty() ? 0 : one.style.has_ewald_terms() ? 1 : one.style.name != "table" ? 2 : 3;
    };
    const auto is_less = [&](const StyleLaws& a, const StyleLaws& b) { return suspicion(a) < suspicion(b); };
    give_up(std::max_element(taken.begin(), taken.end(), is_less) - taken.begin(), "as " + reason);
}

void Takeover::give_up_all(const std::string& reason) {
    obstacle = reason;
    for (const StyleLaws& one : std::exchange(taken, {})) kept.push_back(one.style);
}

// Goes on with the styles that are taken now, if that pays.
void Takeover::settle() {
    coverage.find(taken, kept, real_space.cutoff);
    const auto has_ewald_terms = [](const StyleLaws& one) { return one.style.has_ewald_terms(); };
    const bool has_near_terms = real_space.cutoff == 0 || std::any_of(taken.begin(), taken.end(), has_ewald_terms);
    if (!has_near_terms || (coverage.subtracts() && coverage.subtracted_part() > kMostSubtracted)) give_up_all("");
    // Recognising the terms takes longer than comparing them.
    if (takes_any() && !pair_terms.are_those_of(taken)) pair_terms = PairTerms(taken, atom->ntypes);
}

void Takeover::begin_step() {
    if (!takes_any() || is_any_due(lmp, readers)) return open_lists();
    std::vector<SubStyle> closed;
    closed.reserve(taken.size());
    for (const StyleLaws& one : taken) closed.push_back(one.style);
    lists.set(kept, closed);
    has_lists = has_closed_lists = true;
}

void Takeover::open_lists() {
    lists.set(styles, {});
    has_lists = true;
    has_closed_lists = false;
}

std::string Takeover::describe(const char* otherwise) const {
    std::string text = !takes_any()                    ? otherwise
                       : pair_terms.is_lennard_jones() ? "all Coulomb and Lennard-Jones terms"
                       : pair_terms.empty()            ? "all Coulomb terms"
                                                       : "all Coulomb terms and pair laws";
    if (!obstacle.empty()) return text + ", because of " + obstacle;
    for (const std::string& reason : reasons) text += "\n  LAMMPS keeps " + reason;
    if (takes_any() && !readers.empty()) {
        text += "\n  LAMMPS has the pairs in the steps that use these computes:";
        for (const Compute* reader : readers) text += std::string(" ") + reader->id;
    }
    return text;
}

}  // namespace pme_lammps
