#include "classes.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <string>
#include <utility>

namespace pme_openmm {
namespace {

// Up to this many classes, fitting all their laws costs less than factors do in the steps.
constexpr size_t few_classes = 48;
// The engine takes no more types.
constexpr size_t most_classes = 2048;

std::vector<std::vector<int>> sets_of_each(const OpenMM::CustomNonbondedForce& force) {
    std::vector<std::vector<int>> sets(force.getNumParticles());
    for (int group = 0; group < force.getNumInteractionGroups(); group++) {
        std::array<std::set<int>, 2> members;
        force.getInteractionGroupParameters(group, members[0], members[1]);
        for (const int side : {0, 1}) {
            for (const int particle : members[side]) sets[particle].push_back(2 * group + side);
        }
    }
    return sets;
}

}  // namespace

Classes::Classes(const OpenMM::CustomNonbondedForce& force, const Expression& expression)
    : has_groups_(force.getNumInteractionGroups() > 0) {
    sort(force, expression, false);
    if (classes_.size() > few_classes) sort(force, expression, true);
    if (classes_.size() > most_classes) {
        throw Refusal("its particles have " + std::to_string(classes_.size()) + " different sets of parameters, and " +
                      std::to_string(most_classes) + " are the most that pme takes");
    }
}

void Classes::sort(const OpenMM::CustomNonbondedForce& force, const Expression& expression, bool with_factors) {
    std::vector<size_t> unused, of_factors;
    for (int parameter = 0; parameter < force.getNumPerParticleParameters(); parameter++) {
        if (!expression.uses_parameter(parameter)) unused.push_back(parameter);
        if (with_factors && expression.is_factor(parameter)) of_factors.push_back(parameter);
    }
    const std::vector<std::vector<int>> sets = sets_of_each(force);
    std::map<std::pair<Particle, std::vector<int>>, int64_t> indices;
    std::pair<Particle, std::vector<int>> key;
    classes_.clear();
    types_.clear();
    factors_.clear();
    for (int particle = 0; particle < force.getNumParticles(); particle++) {
        double factor = 1;
        force.getParticleParameters(particle, key.first);
        key.second = sets[particle];
        // The particles that no group has are all one class.
        if (has_groups_ && key.second.empty()) std::fill(key.first.begin(), key.first.end(), 0);
        for (const size_t parameter : unused) key.first[parameter] = 0;
        for (const size_t parameter : of_factors) factor *= std::exchange(key.first[parameter], 1);
        if (std::any_of(key.first.begin(), key.first.end(), [](double value) { return std::isnan(value); })) {
            throw Refusal("a parameter of particle " + std::to_string(particle) + " is NaN");
        }
        const auto [entry, is_new] = indices.try_emplace(key, classes_.size());
        Class& own = is_new ? classes_.emplace_back(Class{key.first, key.second}) : classes_[entry->second];
        own.members++;
        own.sum_of_factors += factor;
        own.sum_of_squared_factors += factor * factor;
        types_.push_back(entry->second);
        if (!of_factors.empty()) factors_.push_back(factor);
    }
}

std::array<int, 2> Classes::counts(size_t a, size_t b) const {
    if (!has_groups_) return {1, 0};
    const auto is_in = [&](size_t own, int set) {
        return std::binary_search(classes_[own].sets.begin(), classes_[own].sets.end(), set);
    };
    std::array<int, 2> counts{};
    for (const int set : classes_[a].sets) {
        const int side = set % 2, opposite = set + 1 - 2 * side;
        // A pair whose particles are both in both sets counts once.
        const bool is_counted = side == 1 && is_in(a, opposite) && is_in(b, set);
        if (is_in(b, opposite) && !is_counted) counts[side]++;
    }
    return counts;
}

double Classes::weight_in_correction(size_t a, size_t b) const {
    const double product = classes_[a].sum_of_factors * classes_[b].sum_of_factors;
    // Only without groups does each particle also count with itself.
    return a != b ? product : 0.5 * (product + (has_groups_ ? -1 : 1) * classes_[a].sum_of_squared_factors);
}

}  // namespace pme_openmm
