// A pair style as a law of the distance for each two types, beside its Coulomb terms. The laws come from the style's
// own `single`, so they have its mixing rules, shifts and switches.
#pragma once

#include <optional>
#include <vector>

#include "real_space.h"
#include "sub_styles.h"

namespace pme_lammps {

struct Law {
    // It is NaN within the core, where a table has no values, and zero from the cutoff on.
    Radial at(double distance) const;

    LAMMPS_NS::Pair* pair;
    LAMMPS_NS::Atom* atom;
    std::array<int, 2> types;
    double core, cutoff;
};

class StyleLaws {
public:
    // Nothing unless the style's Coulomb terms are those of `real_space`, or it has none.
    static std::optional<StyleLaws> read(LAMMPS_NS::LAMMPS* lmp, const SubStyle& style, const RealSpace& real_space);

    // Whether the style still has the values that were read, by a few of them.
    bool is_current(LAMMPS_NS::LAMMPS* lmp, const RealSpace& real_space) const;
    bool operator==(const StyleLaws& other) const;

    SubStyle style;
    // Those that are not zero, with the lesser type first.
    std::vector<Law> laws;

private:
    explicit StyleLaws(SubStyle style) : style(std::move(style)) {}

    // For each two types that the style covers, its values at fixed parts of its cutoff.
    std::vector<Radial> samples;
};

}  // namespace pme_lammps
