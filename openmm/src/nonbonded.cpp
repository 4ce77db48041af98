#include "nonbonded.h"

#include <algorithm>
#include <utility>

#include "ReferencePlatform.h"
#include "SimTKOpenMMRealType.h"
#include "barostat.h"
#include "openmm/OpenMMException.h"
#include "openmm/cpu/CpuPlatform.h"
#include "openmm/internal/NonbondedForceImpl.h"

using OpenMM::NonbondedForce;
using OpenMM::OpenMMException;

namespace pme_openmm {
namespace {

static_assert(sizeof(OpenMM::Vec3) == 3 * sizeof(double), "the engine reads OpenMM's vectors in place");

// OpenMM lets a box be this much smaller than twice the cutoff.
constexpr double least_box_in_cutoffs = 1.999999;
// OpenMM lets a switch start at zero, and the engine only beyond it.
constexpr double least_switch_start_in_cutoffs = 1e-12;

double dispersion_correction(const OpenMM::System& system, const NonbondedForce& force) {
    const bool applies = force.getUseDispersionCorrection() && force.getNonbondedMethod() != NonbondedForce::LJPME;
    return applies ? OpenMM::NonbondedForceImpl::calcDispersionCorrection(system, force) : 0;
}

}  // namespace

Nonbonded::Nonbonded(const OpenMM::System& system, const NonbondedForce& force, Alphas alphas, double tolerance)
    : tolerance_(tolerance),
      cutoff_(force.getCutoffDistance()),
      has_dispersion_mesh_(force.getNonbondedMethod() == NonbondedForce::LJPME),
      dispersion_correction_(dispersion_correction(system, force)),
      parameters_(force),
      exceptions_(force.getExceptionsUsePeriodicBoundaryConditions(), alphas) {
    if (force.getUseSwitchingFunction() && !has_dispersion_mesh_) {
        switch_start_ = std::max(force.getSwitchingDistance(), least_switch_start_in_cutoffs * cutoff_);
    }
}

double Nonbonded::compute(OpenMM::ContextImpl& context, bool needs_forces, bool needs_energy) {
    auto& state = *static_cast<OpenMM::ReferencePlatform::PlatformData*>(context.getPlatformData());
    const Box box{state.periodicBoxVectors[0], state.periodicBoxVectors[1], state.periodicBoxVectors[2]};
    if (std::min({box[0][0], box[1][1], box[2][2]}) < least_box_in_cutoffs * cutoff_) {
        throw OpenMMException("The periodic box size has decreased to less than twice the nonbonded cutoff.");
    }
    is_updated_ = !parameters_.follow(context) && is_updated_;
    // The count of moves also reaches the inner contexts of forces such as CustomCVForce, which have no barostat.
    const bool is_trial = is_updated_ && needs_energy && last_.had_energy &&
                          barostat_moves() == last_.barostat_moves + 1 && box != last_.box;

    const auto* positions = reinterpret_cast<const double*>(state.positions->data());
    const auto* cell = reinterpret_cast<const double*>(box.data());
    double energy = 0;
    pme::Request<double> request;
    request.forces = needs_forces ? reinterpret_cast<double*>(state.forces->data()) : nullptr;
    request.add_forces = true;
    request.energy = needs_energy ? &energy : nullptr;
    try {
        pme::Solver& solver = updated_solver(context, positions, cell);
        solver.freeze(is_trial);
        solver.compute(state.positions->size(), positions, parameters_.particles().charges.data(), cell, request);
    } catch (const pme::Error& error) {
        throw OpenMMException(std::string("NonbondedForce (pme_openmm): ") + error.what());
    }
    last_ = {needs_energy, barostat_moves(), box};
    // The platform discards the forces of a step that asks for none.
    energy += exceptions_.add(parameters_, *state.positions, box, *state.forces);
    return needs_energy ? energy + dispersion_correction_ / (box[0][0] * box[1][1] * box[2][2]) : 0;
}

pme::Solver& Nonbonded::updated_solver(OpenMM::ContextImpl& context, const double* positions, const double* box) {
    const Columns& particles = parameters_.particles();
    if (!solver_) {
        const std::vector<double> scales(parameters_.pairs().size() / 2, 0.0);
        pme::System system(particles.charges.size(), positions, particles.charges.data(), box);
        pme::Options options;
        options.set("tolerance", tolerance_)
            .set("threads", OpenMM::CpuPlatform::getPlatformData(context).threads.getNumThreads());
        // This gives the results OpenMM's own Coulomb constant.
        options.set("permittivity", 1 / ONE_4PI_EPS0);
        solver_.emplace(system.pairs(scales.size(), parameters_.pairs().data(), scales.data()), options);
    }
    pme::Solver& solver = *solver_;
    if (!is_updated_) {
        // New terms need a new neighbour list, which a change of charges alone should not cost.
        if (particles.sigmas != added_.sigmas || particles.epsilons != added_.epsilons) solver.add(lennard_jones());
        added_ = particles;
        exceptions_.update(parameters_);
        is_updated_ = true;
    }
    return solver;
}

pme::LennardJones Nonbonded::lennard_jones() const {
    const auto& [charges, sigmas, epsilons] = parameters_.particles();
    pme::LennardJones terms(sigmas.size(), sigmas.data(), epsilons.data(), "lorentz-berthelot", cutoff_);
    if (has_dispersion_mesh_) terms.modifier("shift").long_range("mesh");
    if (switch_start_) terms.modifier("switch", *switch_start_);
    return terms;
}

void Nonbonded::copy_parameters(const OpenMM::System& system, const NonbondedForce& force) {
    if (force.getNumParticles() != system.getNumParticles()) {
        throw OpenMMException("updateParametersInContext: The number of particles has changed");
    }
    Parameters parameters(force);
    if (parameters.pairs() != parameters_.pairs()) {
        throw OpenMMException("updateParametersInContext: The set of exceptions has changed");
    }
    parameters_ = std::move(parameters);
    dispersion_correction_ = dispersion_correction(system, force);
}

}  // namespace pme_openmm
