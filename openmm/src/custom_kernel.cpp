#include "custom_kernel.h"

#include <list>
#include <memory>
#include <optional>

#include "custom_sum.h"
#include "openmm/OpenMMException.h"
#include "openmm/cpu/CpuKernelFactory.h"
#include "openmm/cpu/CpuPlatform.h"
#include "openmm/kernels.h"

using OpenMM::CalcCustomNonbondedForceKernel;
using OpenMM::ContextImpl;
using OpenMM::CustomNonbondedForce;

namespace pme_openmm {
namespace {

// This tolerance lets a liquid run in single precision, as OpenMM's own kernel does. docs/openmm.md has its errors.
constexpr double usual_tolerance = 1e-4;

class Kernel : public CalcCustomNonbondedForceKernel {
public:
    Kernel(const std::string& name, const OpenMM::Platform& platform, ContextImpl& context, Settings settings)
        : CalcCustomNonbondedForceKernel(name, platform), context_(context), settings_(settings) {}

    void initialize(const OpenMM::System&, const CustomNonbondedForce& force) override {
        if (force.getNonbondedMethod() == CustomNonbondedForce::NoCutoff) return fall_back(force, "it has no cutoff");
        force_ = std::make_unique<CustomNonbondedForce>(force);
        const double tolerance = settings_.tolerance > 0 ? settings_.tolerance : usual_tolerance;
        try {
            sums_.emplace_back(context_, *force_, "", tolerance);
            for (int index = 0; index < force.getNumEnergyParameterDerivatives(); index++) {
                sums_.emplace_back(context_, *force_, force.getEnergyParameterDerivativeName(index), tolerance);
            }
        } catch (const Refusal& refusal) {
            return fall_back(force, refusal.what());
        }
        // The platform wraps the positions for its other kernels if any of them is periodic.
        OpenMM::CpuPlatform::getPlatformData(context_).isPeriodic |= force.usesPeriodicBoundaryConditions();
    }

    double execute(ContextImpl& context, bool needs_forces, bool needs_energy) override {
        if (sums_.empty()) return stock().execute(context, needs_forces, needs_energy);
        if (force_->usesPeriodicBoundaryConditions()) check_box(box_of(context), force_->getCutoffDistance());
        // Nothing tells a kernel whether the derivatives are going to be read.
        for (auto sum = std::next(sums_.begin()); sum != sums_.end(); ++sum) {
            (*state_of(context).energyParameterDerivatives)[sum->derivative()] += sum->compute({false, true});
        }
        return sums_.front().compute({needs_forces, needs_energy});
    }

    void copyParametersToContext(ContextImpl& context, const CustomNonbondedForce& force, int first,
                                 int last) override {
        if (sums_.empty()) return stock().copyParametersToContext(context, force, first, last);
        if (force.getNumParticles() != force_->getNumParticles()) {
            throw OpenMM::OpenMMException("updateParametersInContext: The number of particles has changed");
        }
        std::vector<Particle> particles(force.getNumParticles());
        for (int index = 0; index < force.getNumParticles(); index++) {
            force.getParticleParameters(index, particles[index]);
            if (static_cast<int>(particles[index].size()) != force_->getNumPerParticleParameters()) {
                throw OpenMM::OpenMMException("updateParametersInContext: Wrong number of parameters for particle " +
                                              std::to_string(index));
            }
        }
        for (int index = 0; index < force.getNumParticles(); index++)
            force_->setParticleParameters(index, particles[index]);
        try {
            for (CustomSum& sum : sums_) sum.update(force);
        } catch (const Refusal& refusal) {
            // A list that OpenMM already has for another force would keep its shorter cutoff until its next build.
            const double listed = OpenMM::CpuPlatform::getPlatformData(context).cutoff;
            if (listed > 0 && listed < force.getCutoffDistance()) {
                sums_.clear();
                throw OpenMM::OpenMMException(
                    std::string("updateParametersInContext (pme_openmm): reinitialize the Context, because ") +
                    refusal.what());
            }
            fall_back(force, refusal.what());
        }
    }

private:
    void fall_back(const CustomNonbondedForce& force, const std::string& reason) {
        sums_.clear();
        OpenMM::Kernel kernel = OpenMM::CpuKernelFactory().createKernelImpl(getName(), getPlatform(), context_);
        kernel.getAs<CalcCustomNonbondedForceKernel>().initialize(context_.getSystem(), force);
        stock_ = kernel;
        settings_.announce_fallback("CustomNonbondedForce", reason, "10 to 25");
    }

    CalcCustomNonbondedForceKernel& stock() {
        if (!stock_) throw OpenMM::OpenMMException("CustomNonbondedForce (pme_openmm): reinitialize the Context first");
        return stock_->getAs<CalcCustomNonbondedForceKernel>();
    }

    ContextImpl& context_;
    Settings settings_;
    // As it was when the context was made, with the particles of the last update.
    std::unique_ptr<CustomNonbondedForce> force_;
    // The energy and then its derivatives, or none if OpenMM's kernel runs.
    std::list<CustomSum> sums_;
    std::optional<OpenMM::Kernel> stock_;
};

}  // namespace

OpenMM::KernelImpl* new_custom_kernel(const std::string& name, const OpenMM::Platform& platform, ContextImpl& context,
                                      Settings settings) {
    return new Kernel(name, platform, context, settings);
}

}  // namespace pme_openmm
