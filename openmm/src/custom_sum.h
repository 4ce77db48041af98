// The energy of a CustomNonbondedForce on the engine, or its derivative by a global parameter.
//
// Each pair of classes has one law. When parameters change, the laws that depend on them are either fitted again or
// evaluated for each of their pairs, whichever costs less. Once that evaluation has cost as much as a fit without a
// further change, they are fitted. So the cost is at most about twice that of the better choice in hindsight.
#ifndef PME_OPENMM_CUSTOM_SUM_H
#define PME_OPENMM_CUSTOM_SUM_H

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "classes.h"
#include "expression.h"
#include "host.h"

namespace pme_openmm {

class CustomSum {
public:
    // `force` has to outlive it. It throws a Refusal if the engine does not take the laws.
    CustomSum(OpenMM::ContextImpl& context, const OpenMM::CustomNonbondedForce& force, std::string derivative,
              double tolerance);
    // The engine's laws point to it.
    CustomSum(const CustomSum&) = delete;
    CustomSum& operator=(const CustomSum&) = delete;

    // The global parameter, or nothing for the energy itself.
    const std::string& derivative() const { return derivative_; }

    // Adds the forces if they are asked for, and returns the energy or zero.
    double compute(Needs needs);

    // Reads the particles of its force again, and the tabulated functions of `tables`. If it throws, it is of no more
    // use.
    void update(const OpenMM::CustomNonbondedForce& tables);

private:
    struct Law {
        std::array<size_t, 2> classes;
        // See Classes::counts.
        std::array<int, 2> counts;
        bool is_varying;
    };

    // Which laws are evaluated for each pair: those that depend on the flagged global parameters, or all.
    struct Varying {
        std::vector<bool> globals;
        bool is_all = false;
    };

    Varying nothing_varies() const { return {std::vector<bool>(force_.getNumGlobalParameters())}; }
    // Flags the global parameters that have changed, and returns whether any has.
    bool read_globals(std::vector<bool>& changed);
    void follow_globals();
    void choose_laws(const Varying& varying);
    void choose_cheaper_laws(const Varying& varying);
    void add_laws();
    void evaluate(const Law& law, size_t count, const double* distances, double* energies, double* forces);
    double correction(bool of_varying);

    OpenMM::ContextImpl& context_;
    const OpenMM::CustomNonbondedForce& force_;
    std::string derivative_;
    bool is_periodic_;
    std::optional<double> switch_start_;
    Expression expression_;
    Classes classes_;
    std::vector<double> no_charges_;
    pme::Solver solver_;
    Varying varying_;
    std::vector<Law> laws_;
    // In nanoseconds: a fit of all laws, a step of the varying ones, and all such steps since the last change.
    double fit_cost_ = 0, step_cost_ = 0, spent_ = 0;
    // The long-range corrections of the fixed laws and of the varying ones, times the volume, once they are known.
    std::array<std::optional<double>, 2> corrections_;
    // The energies and forces of one order of the particles.
    std::array<std::vector<double>, 2> parts_;
};

}  // namespace pme_openmm

#endif
