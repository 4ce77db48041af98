// Sorts the particles of a CustomNonbondedForce into classes, which become the engine's types.
#ifndef PME_OPENMM_CLASSES_H
#define PME_OPENMM_CLASSES_H

#include <array>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "expression.h"

namespace pme_openmm {

// Particles with the same parameters, factors aside, that are in the same sets of the interaction groups.
struct Class {
    Particle parameters;
    // Twice the index of each group that has them in its first set, and one more for the second set. They ascend.
    std::vector<int> sets;
    double members = 0, sum_of_factors = 0, sum_of_squared_factors = 0;
};

// Says why the engine cannot take a force.
struct Refusal : std::runtime_error {
    using std::runtime_error::runtime_error;
};

class Classes {
public:
    // Throws a Refusal if the classes are too many, or a parameter is NaN.
    Classes(const OpenMM::CustomNonbondedForce& force, const Expression& expression);

    const std::vector<Class>& all() const { return classes_; }
    // One for each particle. There are no factors if the classes are few without them.
    const std::vector<int64_t>& types() const { return types_; }
    const std::vector<double>& factors() const { return factors_; }

    // How often OpenMM computes a pair of these classes with `a` as its first particle, and with `b`.
    std::array<int, 2> counts(size_t a, size_t b) const;

    // The sum of the factors of all their pairs, as OpenMM counts those in its long-range correction.
    double weight_in_correction(size_t a, size_t b) const;

private:
    void sort(const OpenMM::CustomNonbondedForce& force, const Expression& expression, bool with_factors);

    bool has_groups_;
    std::vector<Class> classes_;
    std::vector<int64_t> types_;
    std::vector<double> factors_;
};

}  // namespace pme_openmm

#endif
