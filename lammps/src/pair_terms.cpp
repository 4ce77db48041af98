#include "pair_terms.h"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace pme_lammps {

namespace {

// A law counts as Lennard-Jones's if it is within this part of it at so many distances.
constexpr double kAgreement = 1e-10;
constexpr int kPoints = 16;
// Mixing two equal cutoffs may round them.
constexpr double kSameCutoff = 1e-14;

// U = c₁₂/r¹² − c₆/r⁶ + shift.
struct Powers {
    double c12, c6, shift;

    double unshifted(double r) const { return c12 * std::pow(r, -12) - c6 * std::pow(r, -6); }
    double size(double r) const { return c12 * std::pow(r, -12) + c6 * std::pow(r, -6); }
};

// Nothing unless the force has that form up to the distance `end`, with a well.
std::optional<Powers> powers_of(const Law& law, double end) {
    // F r⁷ = 12 c₁₂/r⁶ − 6 c₆ is a line in 1/r⁶.
    const auto line = [&](double r) { return law.at(r).force_over_r * std::pow(r, 8); };
    const double inner = end / 32, outer = end / 2;
    Powers powers{(line(inner) - line(outer)) / (12 * (std::pow(inner, -6) - std::pow(outer, -6))), 0, 0};
    powers.c6 = 2 * powers.c12 * std::pow(outer, -6) - line(outer) / 6;
    if (!(powers.c12 > 0 && powers.c6 > 0)) return std::nullopt;
    const double last = end * (1 - 0.01 / kPoints);
    powers.shift = law.at(last).energy - powers.unshifted(last);
    for (int point = 1; point <= kPoints; point++) {
        const double r = last * point / kPoints, inverse = 1 / (r * r * r * r * r * r),
                     allowed = kAgreement * powers.size(r);
        const Radial found = law.at(r);
        const double force_times_r = (12 * powers.c12 * inverse - 6 * powers.c6) * inverse;
        if (!(std::abs(found.force_over_r * r * r - force_times_r) <= 12 * allowed)) return std::nullopt;
    }
    return powers;
}

// CHARMM's switches are known by the name of their style, whose settings begin with the distance at which they start.
LennardJones switched_as(const SubStyle& style) {
    LennardJones terms;
    const std::string name = without_suffix(style.name);
    if (name != "lj/charmm/coul/long" && name != "lj/charmmfsw/coul/long") return terms;
    terms.modifier = name == "lj/charmm/coul/long" ? "charmm-switch" : "lammps-force-switch";
    std::memcpy(&terms.switch_start, restart_settings(*style.pair).data(), sizeof terms.switch_start);
    return terms;
}

}  // namespace

PairTerms::PairTerms(std::vector<StyleLaws> taken, int types) : styles(std::move(taken)), rows(types + 1) {
    for (const StyleLaws& style : styles) {
        for (const Law& law : style.laws) by_types[law.types].push_back(law);
    }
    if (!empty()) lennard_jones = as_lennard_jones();
}

std::optional<LennardJones> PairTerms::as_lennard_jones() const {
    std::optional<LennardJones> terms;
    bool is_shifted = true, is_unshifted = true;
    for (const StyleLaws& style : styles) {
        if (style.laws.empty()) continue;
        const LennardJones own = switched_as(style.style);
        if (!terms) {
            terms = own;
            terms->cutoff = style.laws[0].cutoff;
            terms->sigmas = terms->epsilons = std::vector<double>(rows * rows);
        }
        const bool is_switched = own.modifier != "none";
        const double end = is_switched ? own.switch_start : terms->cutoff;
        if (own.modifier != terms->modifier || own.switch_start != terms->switch_start) return std::nullopt;
        if (is_switched && !(end > 0 && end < terms->cutoff)) return std::nullopt;
        for (const Law& law : style.laws) {
            const bool is_alike = by_types.at(law.types).size() == 1 && law.core < end / 32 &&
                                  std::abs(law.cutoff - terms->cutoff) <= kSameCutoff * terms->cutoff;
            const std::optional<Powers> powers = is_alike ? powers_of(law, end) : std::nullopt;
            if (!powers) return std::nullopt;
            is_unshifted &= std::abs(powers->shift) <= kAgreement * powers->size(end);
            is_shifted &= std::abs(powers->shift + powers->unshifted(end)) <= kAgreement * powers->size(end);
            const auto [a, b] = law.types;
            for (const size_t entry : {a * rows + b, b * rows + a}) {
                terms->sigmas[entry] = std::pow(powers->c12 / powers->c6, 1.0 / 6);
                terms->epsilons[entry] = powers->c6 * powers->c6 / (4 * powers->c12);
            }
        }
    }
    if (!terms || terms->modifier != "none" || is_unshifted) return terms;
    terms->modifier = "shift";
    return is_shifted ? terms : std::nullopt;
}

void PairTerms::add_to(pme_mpi_solver* solver, const Topology& topology,
                       const std::optional<ScaledPairs>& pairs) const {
    const size_t atoms = topology.ids.size();
    if (lennard_jones) {
        pme::LennardJones added(atoms, topology.types.data(), rows, lennard_jones->sigmas.data(),
                                lennard_jones->epsilons.data(), lennard_jones->cutoff);
        added.modifier(lennard_jones->modifier.c_str(), lennard_jones->switch_start);
        if (pairs) added.pairs(pairs->scales.size(), pairs->atoms.data(), pairs->scales.data());
        return pme::check(pme_mpi_solver_add_lennard_jones(solver, atoms, topology.ids.data(), added.get()));
    }
    pme::PairLaws added(atoms, topology.types.data());
    for (const auto& [types, laws] : by_types) {
        double cutoff = 0;
        for (const Law& law : laws) cutoff = std::max(cutoff, law.cutoff);
        const auto sum = [laws = laws](size_t count, const double* distances, double* energies, double* forces) {
            for (size_t k = 0; k < count; k++) {
                energies[k] = forces[k] = 0;
                for (const Law& law : laws) {
                    const Radial values = law.at(distances[k]);
                    energies[k] += values.energy;
                    forces[k] += values.force_over_r * distances[k];
                }
            }
        };
        added.function(types[0], types[1], cutoff, sum);
    }
    if (pairs) added.pairs(pairs->scales.size(), pairs->atoms.data(), pairs->scales.data());
    pme::check(pme_mpi_solver_add_pair_laws(solver, atoms, topology.ids.data(), added.get()));
}

}  // namespace pme_lammps
