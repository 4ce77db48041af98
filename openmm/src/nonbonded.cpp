#include "nonbonded.h"

#include <utility>

#include "SimTKOpenMMRealType.h"
#include "barostat.h"
#include "openmm/OpenMMException.h"
#include "openmm/internal/NonbondedForceImpl.h"

using OpenMM::NonbondedForce;
using OpenMM::OpenMMException;

namespace pme_openmm {
namespace {

constexpr const char* name = "NonbondedForce";

// OpenMM computes it for the defaults of the global parameters. Its own sums of the offsets may round below zero.
double dispersion_correction(const OpenMM::System& system, const NonbondedForce& force, const Columns& at_defaults) {
    if (!force.getUseDispersionCorrection() || force.getNonbondedMethod() == NonbondedForce::LJPME) return 0;
    NonbondedForce plain;
    plain.setNonbondedMethod(force.getNonbondedMethod());
    plain.setCutoffDistance(force.getCutoffDistance());
    plain.setUseSwitchingFunction(force.getUseSwitchingFunction());
    plain.setSwitchingDistance(force.getSwitchingDistance());
    for (size_t particle = 0; particle < at_defaults.sigmas.size(); particle++) {
        plain.addParticle(0, at_defaults.sigmas[particle], at_defaults.epsilons[particle]);
    }
    return OpenMM::NonbondedForceImpl::calcDispersionCorrection(system, plain);
}

}  // namespace

Nonbonded::Nonbonded(const OpenMM::System& system, const NonbondedForce& force, Alphas alphas, double tolerance)
    : tolerance_(tolerance),
      cutoff_(force.getCutoffDistance()),
      has_dispersion_mesh_(force.getNonbondedMethod() == NonbondedForce::LJPME),
      parameters_(force),
      exceptions_(force.getExceptionsUsePeriodicBoundaryConditions(), alphas) {
    dispersion_correction_ = dispersion_correction(system, force, parameters_.particles());
    if (force.getUseSwitchingFunction() && !has_dispersion_mesh_) {
        switch_start_ = switch_start(force.getSwitchingDistance(), cutoff_);
    }
}

double Nonbonded::compute(OpenMM::ContextImpl& context, bool needs_energy) {
    auto& state = state_of(context);
    const Box box = box_of(context);
    check_box(box, cutoff_);
    is_updated_ = !parameters_.follow(context) && is_updated_;
    // The count of moves also reaches the inner contexts of forces such as CustomCVForce, which have no barostat.
    const bool is_trial = is_updated_ && needs_energy && last_.had_energy &&
                          barostat_moves() == last_.barostat_moves + 1 && box != last_.box;

    pme::Solver* solver = nullptr;
    try {
        solver = &updated_solver(context);
    } catch (const pme::Error& error) {
        // Until there is a solver, the positions are what planning can fail for.
        fail(name, error, !solver_ && error.status != PME_TOLERANCE_NOT_MET);
    }
    solver->freeze(is_trial);
    // Only the forces show that a clash is over, and its plan with it. The platform discards them unless it wants them.
    double energy = run_step(name, *solver, context, parameters_.particles().charges, {true, needs_energy});
    last_ = {needs_energy, barostat_moves(), box};
    energy += exceptions_.add(parameters_, *state.positions, box, *state.forces);
    return needs_energy ? energy + dispersion_correction_ / volume_of(box) : 0;
}

pme::Solver& Nonbonded::updated_solver(OpenMM::ContextImpl& context) {
    const Columns& particles = parameters_.particles();
    if (!solver_) {
        const std::vector<double> scales(parameters_.pairs().size() / 2, 0.0);
        const auto& state = state_of(context);
        pme::System system(particles.charges.size(), reinterpret_cast<const double*>(state.positions->data()),
                           particles.charges.data(), reinterpret_cast<const double*>(state.periodicBoxVectors));
        pme::Options options = engine_options(context, tolerance_);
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
    dispersion_correction_ = dispersion_correction(system, force, parameters_.particles());
}

}  // namespace pme_openmm
