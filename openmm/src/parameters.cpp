#include "parameters.h"

#include <cmath>
#include <utility>

namespace pme_openmm {
namespace {

// What is left of a sum that cancels, over its terms, if some of them have passed through single precision.
constexpr double cancellation = 1e-6;

}  // namespace

Parameters::Parameters(const OpenMM::NonbondedForce& force) {
    double charge = 0, sigma = 0, epsilon = 0;
    for (int particle = 0; particle < force.getNumParticles(); particle++) {
        force.getParticleParameters(particle, charge, sigma, epsilon);
        particles_.append(charge, sigma, epsilon);
    }
    for (int exception = 0; exception < force.getNumExceptions(); exception++) {
        int first = 0, second = 0;
        force.getExceptionParameters(exception, first, second, charge, sigma, epsilon);
        exceptions_.append(charge, sigma, epsilon);
        pairs_.insert(pairs_.end(), {first, second});
    }
    for (int entry = 0; entry < force.getNumParticleParameterOffsets(); entry++) {
        Offset& offset = particles_.offsets.emplace_back();
        force.getParticleParameterOffset(entry, offset.parameter, offset.index, offset.charge, offset.sigma,
                                         offset.epsilon);
    }
    for (int entry = 0; entry < force.getNumExceptionParameterOffsets(); entry++) {
        Offset& offset = exceptions_.offsets.emplace_back();
        force.getExceptionParameterOffset(entry, offset.parameter, offset.index, offset.charge, offset.sigma,
                                          offset.epsilon);
    }
    for (int global = 0; global < force.getNumGlobalParameters(); global++) {
        globals_[force.getGlobalParameterName(global)] = force.getGlobalParameterDefaultValue(global);
    }
    particles_.apply_offsets(globals_);
    exceptions_.apply_offsets(globals_);
}

bool Parameters::follow(OpenMM::ContextImpl& context) {
    for (auto& [name, known] : globals_) {
        const double value = context.getParameter(name);
        is_applied_ = std::exchange(known, value) == value && is_applied_;
    }
    if (is_applied_) return false;
    particles_.apply_offsets(globals_);
    exceptions_.apply_offsets(globals_);
    is_applied_ = true;
    return true;
}

void Parameters::Table::append(double charge, double sigma, double epsilon) {
    base.charges.push_back(charge);
    base.sigmas.push_back(sigma);
    base.epsilons.push_back(epsilon);
}

void Parameters::Table::apply_offsets(const std::map<std::string, double>& globals) {
    present = base;
    for (const Offset& offset : offsets) {
        const double value = globals.at(offset.parameter);
        present.charges.at(offset.index) += value * offset.charge;
        present.sigmas.at(offset.index) += value * offset.sigma;
        present.epsilons.at(offset.index) += value * offset.epsilon;
    }
    // Offsets that cancel a parameter may leave it below zero by rounding.
    for (const Offset& offset : offsets) {
        const double value = globals.at(offset.parameter);
        for (const auto& [sum, term] : {std::pair(&present.sigmas[offset.index], value * offset.sigma),
                                        std::pair(&present.epsilons[offset.index], value * offset.epsilon)}) {
            if (*sum < 0 && -*sum <= cancellation * std::abs(term)) *sum = 0;
        }
    }
}

}  // namespace pme_openmm
