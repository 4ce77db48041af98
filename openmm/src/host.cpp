#include "host.h"

#include <algorithm>

#include "openmm/OpenMMException.h"
#include "openmm/cpu/CpuPlatform.h"

using OpenMM::OpenMMException;

namespace pme_openmm {
namespace {

// OpenMM lets a box be this much smaller than twice the cutoff.
constexpr double least_box_in_cutoffs = 1.999999;
constexpr double least_switch_start_in_cutoffs = 1e-12;

}  // namespace

void Settings::announce_fallback(const std::string& force, const std::string& reason, const std::string& factor) const {
    const std::string message = "pme_openmm leaves a " + force + " to OpenMM's own kernel, because " + reason +
                                ". In explicit solvent, a step then takes " + factor + " times as long as with pme.";
    if (warn(message.c_str())) throw OpenMMException("FallbackWarning: " + message);
}

OpenMM::ReferencePlatform::PlatformData& state_of(OpenMM::ContextImpl& context) {
    return *static_cast<OpenMM::ReferencePlatform::PlatformData*>(context.getPlatformData());
}

Box box_of(OpenMM::ContextImpl& context) {
    const OpenMM::Vec3* vectors = state_of(context).periodicBoxVectors;
    return {vectors[0], vectors[1], vectors[2]};
}

void check_box(const Box& box, double cutoff) {
    if (std::min({box[0][0], box[1][1], box[2][2]}) < least_box_in_cutoffs * cutoff) {
        throw OpenMMException("The periodic box size has decreased to less than twice the nonbonded cutoff.");
    }
}

pme::Options engine_options(OpenMM::ContextImpl& context, double tolerance) {
    pme::Options options;
    options.set("tolerance", tolerance)
        .set("threads", OpenMM::CpuPlatform::getPlatformData(context).threads.getNumThreads());
    return options;
}

double switch_start(double start, double cutoff) { return std::max(start, least_switch_start_in_cutoffs * cutoff); }

double run_step(const char* force, pme::Solver& solver, OpenMM::ContextImpl& context,
                const std::vector<double>& charges, Needs needs) {
    auto& state = state_of(context);
    double energy = 0;
    pme::Request<double> request;
    request.forces = needs.forces ? reinterpret_cast<double*>(state.forces->data()) : nullptr;
    request.add_forces = true;
    request.energy = needs.energy ? &energy : nullptr;
    try {
        solver.compute(charges.size(), reinterpret_cast<const double*>(state.positions->data()), charges.data(),
                       reinterpret_cast<const double*>(state.periodicBoxVectors), request);
    } catch (const pme::Error& error) {
        // The settings have been checked by now, so only the coordinates can be at fault.
        fail(force, error, error.status != PME_INTERNAL_ERROR);
    }
    return energy;
}

void fail(const char* force, const pme::Error& error, bool is_blow_up) {
    const std::string cause = std::string(force) + " (pme_openmm): " + error.what();
    throw OpenMMException(is_blow_up ? "Particle coordinate is NaN, or is about to be. " + cause : cause);
}

}  // namespace pme_openmm
