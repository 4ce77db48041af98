#include "parameters.h"

#include <utility>

namespace pme_openmm {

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
        global_names_.push_back(force.getGlobalParameterName(global));
    }
    global_values_.resize(global_names_.size());
}

bool Parameters::follow(OpenMM::ContextImpl& context) {
    for (size_t global = 0; global < global_names_.size(); global++) {
        const double value = context.getParameter(global_names_[global]);
        is_applied_ = std::exchange(global_values_[global], value) == value && is_applied_;
    }
    if (is_applied_) return false;
    particles_.apply_offsets(context);
    exceptions_.apply_offsets(context);
    is_applied_ = true;
    return true;
}

void Parameters::Table::append(double charge, double sigma, double epsilon) {
    base.charges.push_back(charge);
    base.sigmas.push_back(sigma);
    base.epsilons.push_back(epsilon);
}

void Parameters::Table::apply_offsets(OpenMM::ContextImpl& context) {
    present = base;
    for (const Offset& offset : offsets) {
        const double value = context.getParameter(offset.parameter);
        present.charges.at(offset.index) += value * offset.charge;
        present.sigmas.at(offset.index) += value * offset.sigma;
        present.epsilons.at(offset.index) += value * offset.epsilon;
    }
}

}  // namespace pme_openmm
