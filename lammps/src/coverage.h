// Which pair style has the near Coulomb terms of each two types. The solver sums all charges, so that has to be exactly
// one style that it has taken over. Where it is a style that LAMMPS keeps, such as a soft core, Ewald's near term is
// subtracted from the solver's sum. Any other two types must not both have charges.
#pragma once

#include <vector>

#include "pointers.h"
#include "real_space.h"
#include "style_laws.h"

namespace pme_lammps {

class Coverage : protected LAMMPS_NS::Pointers {
public:
    explicit Coverage(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp) {}

    void find(const std::vector<StyleLaws>& taken, const std::vector<SubStyle>& kept, double cutoff);

    // All ranks call these two together.
    // Of all pairs of atoms, the part whose term is subtracted.
    double subtracted_part() const;
    bool has_uncovered_charges() const;

    bool subtracts() const { return !subtracting.empty(); }
    void subtract(const RealSpace& real_space, const Sites& sites, Tally& tally) const;

private:
    struct Subtraction {
        const LAMMPS_NS::Pair* pair;
        // Whether it is this style's turn, for each two types.
        std::vector<bool> applies;
    };

    size_t entry(int first, int second) const;

    std::vector<Subtraction> subtracting;
    std::vector<std::array<int, 2>> uncovered;
};

}  // namespace pme_lammps
