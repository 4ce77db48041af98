// The energy of a CustomNonbondedForce, or its derivative by a global parameter, as a list of steps.
//
// OpenMM parses and differentiates it. The list lets all that does not depend on r be computed once for a pair of
// particles, and shows how the energy depends on each parameter, however the expression is spelled.
#ifndef PME_OPENMM_EXPRESSION_H
#define PME_OPENMM_EXPRESSION_H

#include <array>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "lepton/Operation.h"
#include "lepton/ParsedExpression.h"
#include "openmm/CustomNonbondedForce.h"

namespace pme_openmm {

// The per-particle parameters of one particle.
using Particle = std::vector<double>;

class Expression {
public:
    // What the energy of two particles is, as some global parameters move.
    enum class Kind : unsigned char { zero, fixed, varying };

    // The tabulated functions are those of `tables`. An empty `derivative` gives the energy itself.
    Expression(const OpenMM::CustomNonbondedForce& force, const OpenMM::CustomNonbondedForce& tables,
               const std::string& derivative);

    bool uses_parameter(size_t parameter) const;
    bool uses_global(size_t global) const { return is_used_[global_slot(global)]; }
    // Whether the energy is proportional to this parameter of each particle.
    bool is_factor(size_t parameter) const;

    double global(size_t global) const { return values_[global_slot(global)]; }
    void set_global(size_t global, double value) { values_[global_slot(global)] = value; }

    // `moving` has a flag for each global parameter.
    Kind kind(const Particle& first, const Particle& second, const std::vector<bool>& moving);

    // Writes the energy at each distance, and the force unless `forces` is null.
    void evaluate(const Particle& first, const Particle& second, size_t count, const double* distances,
                  double* energies, double* forces);

private:
    // No operation of OpenMM's has more arguments.
    static constexpr size_t most_arguments = 3;
    using Slots = std::map<std::string, size_t>;
    // A value at several distances. Each step then costs one jump for all of them.
    using Lanes = std::array<double, 16>;

    struct Step {
        std::unique_ptr<Lepton::Operation> operation;
        Lepton::Operation::Id id;
        size_t count;
        std::array<size_t, most_arguments> arguments;
        size_t result;
    };

    // The values are r, the parameters of both particles, the global ones, and then the results of the steps.
    size_t parameter_slot(size_t parameter, size_t side) const { return 1 + side * parameters_ + parameter; }
    size_t global_slot(size_t global) const { return parameter_slot(global, 2); }

    size_t compile(const Lepton::ExpressionTreeNode& node, const Slots& variables);
    size_t lowered(const Lepton::Operation& operation, const std::vector<size_t>& arguments);
    size_t power(size_t base, int exponent);
    size_t append(const Lepton::Operation& operation, const std::vector<size_t>& arguments);
    void load(const Particle& first, const Particle& second);
    void run(const Step& step);
    void run_on_lanes(const Step& step, size_t count);
    std::optional<int> degree_in(size_t slot) const;

    size_t parameters_;
    std::vector<double> values_;
    std::vector<Lanes> lanes_;
    std::vector<bool> is_used_, is_radial_;
    // The steps that do not depend on r, and then those that do.
    std::array<std::vector<Step>, 2> steps_;
    size_t energy_ = 0, slope_ = 0;
    // The energy needs only so many of the steps that depend on r.
    size_t energy_steps_ = 0;
    // The values that do not depend on r, but are needed in every lane.
    std::set<size_t> spread_;
};

}  // namespace pme_openmm

#endif
