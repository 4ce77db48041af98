// The sum of the laws that were taken over, in the form that the library computes fastest.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "pme.hpp"
#include "style_laws.h"
#include "topology.h"

namespace pme_lammps {

// Lennard-Jones terms with one cutoff need no fit, which would take long for the thousands of laws of a protein.
struct LennardJones {
    // Square tables by LAMMPS's atom types, which start at 1. Type 0 has no terms.
    std::vector<double> sigmas, epsilons;
    double cutoff = 0, switch_start = 0;
    std::string modifier = "none";
};

class PairTerms {
public:
    PairTerms() = default;
    PairTerms(std::vector<StyleLaws> styles, int types);

    bool empty() const { return by_types.empty(); }
    bool is_lennard_jones() const { return lennard_jones.has_value(); }
    bool are_those_of(const std::vector<StyleLaws>& others) const { return styles == others; }
    bool operator==(const PairTerms& other) const { return are_those_of(other.styles); }

    // For the atoms of the `topology`. Without `pairs`, those of the charges apply. All ranks call it together.
    void add_to(pme_mpi_solver* solver, const Topology& topology, const std::optional<ScaledPairs>& pairs) const;

private:
    std::optional<LennardJones> as_lennard_jones() const;

    std::vector<StyleLaws> styles;
    size_t rows = 0;
    std::map<std::array<int, 2>, std::vector<Law>> by_types;
    std::optional<LennardJones> lennard_jones;
};

}  // namespace pme_lammps
