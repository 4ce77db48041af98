// Decides which pair styles the solver replaces, for each run and each step.
//
// In an active step the solver computes all Coulomb terms and the laws of the taken styles, whose lists are closed. In
// any other step every style computes as it would beside pppm, and the solver adds the long-range part. Within a run,
// styles only ever go back to LAMMPS. All ranks call each function together.
#pragma once

#include <string>
#include <vector>

#include "compute.h"
#include "coverage.h"
#include "pair_lists.h"
#include "pair_terms.h"
#include "pointers.h"

namespace pme_lammps {

class Takeover : protected LAMMPS_NS::Pointers {
public:
    Takeover(LAMMPS_NS::LAMMPS* lmp, const Sites& sites) : Pointers(lmp), coverage(lmp), lists(lmp), sites(sites) {}

    // Before the pair style is initialised. An `obstacle` keeps all styles with LAMMPS.
    void start_run(const RealSpace& real_space, const std::string& obstacle);
    // After it is.
    void prepare_lists();

    // Before each evaluation of the forces. Returns whether the styles that are taken have changed.
    bool review();
    // Returns a style to LAMMPS whose laws the library has refused, or one that is likely to have them.
    void give_up_laws(const std::string& reason);
    void give_up_all(const std::string& reason);
    // Makes the step an active one, unless a compute needs the pair style.
    void begin_step();
    // Makes the rest of it no active one.
    void open_lists();

    bool is_decided() const { return has_decided; }
    // Whether the styles have their lists for a step.
    bool is_ready() const { return has_lists; }
    bool may_take() const { return !has_decided || takes_any(); }
    bool is_active() const { return has_closed_lists; }
    bool takes_any() const { return !taken.empty(); }
    const PairTerms& terms() const { return pair_terms; }
    // What the solver computes, which is `otherwise` if it takes no style, and why.
    std::string describe(const char* otherwise) const;

    // What an active step has to add to the solver's Coulomb sum.
    bool has_correction() const { return coverage.subtracts(); }
    void add_correction(Tally& tally) const { coverage.subtract(real_space, sites, tally); }

private:
    void decide();
    std::string take(const SubStyle& style, const std::vector<StyleLaws>& verified_before);
    void keep(const SubStyle& style, const std::string& reason);
    void give_up(size_t index, const std::string& reason);
    void settle();

    Coverage coverage;
    PairLists lists;
    const Sites& sites;
    RealSpace real_space;
    bool has_decided = false, has_lists = false, has_closed_lists = false, may_be_adapted = false;
    // The styles whose `trim_flag` is cleared while the pair style is initialised.
    std::vector<SubStyle> untrimmed;
    std::vector<StyleLaws> taken, verified;
    // All styles, and those that are not taken.
    std::vector<SubStyle> styles, kept;
    // Why no style is taken, and why each of the others is kept.
    std::string obstacle;
    std::vector<std::string> reasons;
    PairTerms pair_terms;
    std::vector<LAMMPS_NS::Compute*> readers;
};

}  // namespace pme_lammps
