#include "kernel.h"

#include <algorithm>
#include <cstring>
#include <memory>
#include <tuple>
#include <typeinfo>

#include "nonbonded.h"
#include "openmm/OpenMMException.h"
#include "openmm/cpu/CpuKernelFactory.h"
#include "openmm/cpu/CpuPlatform.h"
#include "openmm/internal/NonbondedForceImpl.h"
#include "openmm/kernels.h"

using OpenMM::CalcNonbondedForceKernel;
using OpenMM::ContextImpl;
using OpenMM::NonbondedForce;
using OpenMM::NonbondedForceImpl;

namespace pme_openmm {
namespace {

// The engine's tolerance over ewaldErrorTolerance. docs/openmm.md has the errors that it gives.
constexpr double tolerance_per_ewald_tolerance = 0.5;
constexpr double least_tolerance = 1e-12, greatest_tolerance = 1e-2;

// What OpenMM itself would use.
struct MeshParameters {
    double alpha = 0;
    int x = 0, y = 0, z = 0;

    MeshParameters() = default;
    MeshParameters(const OpenMM::System& system, const NonbondedForce& force, bool is_dispersion) {
        NonbondedForceImpl::calcPMEParameters(system, force, alpha, x, y, z, is_dispersion);
    }
};

bool has_fixed_mesh(const NonbondedForce& force) {
    MeshParameters coulomb, dispersion;
    force.getPMEParameters(coulomb.alpha, coulomb.x, coulomb.y, coulomb.z);
    force.getLJPMEParameters(dispersion.alpha, dispersion.x, dispersion.y, dispersion.z);
    const auto method = force.getNonbondedMethod();
    return (method != NonbondedForce::Ewald && coulomb.alpha != 0) ||
           (method == NonbondedForce::LJPME && dispersion.alpha != 0);
}

// By name, since the class is in a library that the plugin does not link.
bool has_ring_polymer_barostat(const OpenMM::System& system) {
    for (int index = 0; index < system.getNumForces(); index++) {
        const OpenMM::Force& force = system.getForce(index);
        if (std::strstr(typeid(force).name(), "RPMDMonteCarloBarostat") != nullptr) return true;
    }
    return false;
}

// Null if the engine covers the force.
const char* reason_to_fall_back(const OpenMM::System& system, const NonbondedForce& force, Settings settings) {
    const auto method = force.getNonbondedMethod();
    const int reciprocal_group = force.getReciprocalSpaceForceGroup();
    if (method != NonbondedForce::Ewald && method != NonbondedForce::PME && method != NonbondedForce::LJPME) {
        return "its method is not PME, Ewald or LJPME";
    }
    if (reciprocal_group >= 0 && reciprocal_group != force.getForceGroup()) {
        return "its reciprocal space has a force group of its own, and pme splits the sum differently";
    }
    if (!force.getIncludeDirectSpace()) return "it leaves out direct space, and pme splits the sum differently";
    if (has_fixed_mesh(force) && settings.tolerance == 0) {
        return "it fixes the PME parameters; enable(tol=...) overrides them";
    }
    if (has_ring_polymer_barostat(system)) return "an RPMDMonteCarloBarostat compares the energies of many steps";
    return nullptr;
}

class Kernel : public CalcNonbondedForceKernel {
public:
    Kernel(const std::string& name, const OpenMM::Platform& platform, ContextImpl& context, Settings settings)
        : CalcNonbondedForceKernel(name, platform), context_(context), settings_(settings) {}

    void initialize(const OpenMM::System& system, const NonbondedForce& force) override {
        if (const char* reason = reason_to_fall_back(system, force, settings_)) {
            settings_.announce_fallback("NonbondedForce", reason, "4 to 7");
            stock_ = OpenMM::CpuKernelFactory().createKernelImpl(getName(), getPlatform(), context_);
            stock_.getAs<CalcNonbondedForceKernel>().initialize(system, force);
            return;
        }
        // The platform wraps the positions for its other kernels if any of them is periodic.
        OpenMM::CpuPlatform::getPlatformData(context_).isPeriodic = true;
        method_ = force.getNonbondedMethod();
        coulomb_ = MeshParameters(system, force, false);
        if (method_ == NonbondedForce::LJPME) dispersion_ = MeshParameters(system, force, true);
        const double own = std::clamp(tolerance_per_ewald_tolerance * force.getEwaldErrorTolerance(), least_tolerance,
                                      greatest_tolerance);
        nonbonded_ = std::make_unique<Nonbonded>(system, force, Alphas{coulomb_.alpha, dispersion_.alpha},
                                                 settings_.tolerance > 0 ? settings_.tolerance : own);
    }

    double execute(ContextImpl& context, bool forces, bool energy, bool direct, bool reciprocal) override {
        if (!nonbonded_)
            return stock_.getAs<CalcNonbondedForceKernel>().execute(context, forces, energy, direct, reciprocal);
        return direct ? nonbonded_->compute(context, energy) : 0;
    }

    void copyParametersToContext(ContextImpl& context, const NonbondedForce& force, int first_particle,
                                 int last_particle, int first_exception, int last_exception) override {
        if (nonbonded_) return nonbonded_->copy_parameters(context.getSystem(), force);
        stock_.getAs<CalcNonbondedForceKernel>().copyParametersToContext(context, force, first_particle, last_particle,
                                                                         first_exception, last_exception);
    }

    void getPMEParameters(double& alpha, int& x, int& y, int& z) const override {
        if (!nonbonded_) return stock_.getAs<CalcNonbondedForceKernel>().getPMEParameters(alpha, x, y, z);
        if (method_ == NonbondedForce::Ewald)
            throw OpenMM::OpenMMException("getPMEParametersInContext: This Context is not using PME");
        std::tie(alpha, x, y, z) = std::tie(coulomb_.alpha, coulomb_.x, coulomb_.y, coulomb_.z);
    }

    void getLJPMEParameters(double& alpha, int& x, int& y, int& z) const override {
        if (!nonbonded_) return stock_.getAs<CalcNonbondedForceKernel>().getLJPMEParameters(alpha, x, y, z);
        if (method_ != NonbondedForce::LJPME)
            throw OpenMM::OpenMMException("getLJPMEParametersInContext: This Context is not using LJPME");
        std::tie(alpha, x, y, z) = std::tie(dispersion_.alpha, dispersion_.x, dispersion_.y, dispersion_.z);
    }

private:
    ContextImpl& context_;
    Settings settings_;
    // One of these two runs.
    std::unique_ptr<Nonbonded> nonbonded_;
    OpenMM::Kernel stock_;
    NonbondedForce::NonbondedMethod method_ = NonbondedForce::PME;
    MeshParameters coulomb_, dispersion_;
};

}  // namespace

OpenMM::KernelImpl* new_nonbonded_kernel(const std::string& name, const OpenMM::Platform& platform,
                                         ContextImpl& context, Settings settings) {
    return new Kernel(name, platform, context, settings);
}

}  // namespace pme_openmm
