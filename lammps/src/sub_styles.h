// The pair style, or the parts of a hybrid one, as far as they show without being evaluated.
#pragma once

#include <initializer_list>
#include <string>
#include <vector>

#include "force.h"
#include "pair.h"

namespace pme_lammps {

struct SubStyle {
    LAMMPS_NS::Pair* pair;
    std::string name;

    // Whether it has the near part of an Ewald sum, in any form.
    bool has_ewald_terms() const { return pair->ewaldflag != 0 || pair->pppmflag != 0; }
    // Whether it has interactions between the charges, of any kind.
    bool has_charges() const;
    // False if it is known to depend on more than distances, types and charges, or is unsafe to evaluate out of turn.
    bool may_be_plain() const;
    // Whether it acts between two types. The neighbour lists have to be initialised.
    bool covers(int first, int second) const;
};

std::vector<SubStyle> sub_styles(LAMMPS_NS::Force& force);

// Whether the pair style is the plain sum of its sub-styles, each with the factors of special_bonds.
bool is_plain_sum(LAMMPS_NS::Force& force);

// The bytes of the style's settings in a restart file, whose layout LAMMPS keeps stable.
std::string restart_settings(LAMMPS_NS::Pair& pair);

// Whether any of LAMMPS's regular expressions matches.
bool matches(const std::string& style, std::initializer_list<const char*> patterns);

std::string without_suffix(const std::string& style);

}  // namespace pme_lammps
