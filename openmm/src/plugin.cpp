// The two functions that Python calls, and the factory that they put on the CPU platform.
#include <mutex>
#include <optional>

#include "barostat.h"
#include "custom_kernel.h"
#include "kernel.h"
#include "openmm/cpu/CpuKernelFactory.h"
#include "openmm/kernels.h"

namespace pme_openmm {
namespace {

class Factory : public OpenMM::KernelFactory {
public:
    // The last factory that is registered for a kernel wins. The platform owns it.
    static Factory& registered() {
        static Factory* const factory = [] {
            auto* made = new Factory;
            OpenMM::Platform& platform = OpenMM::Platform::getPlatformByName("CPU");
            platform.registerKernelFactory(OpenMM::CalcNonbondedForceKernel::Name(), made);
            platform.registerKernelFactory(OpenMM::CalcCustomNonbondedForceKernel::Name(), made);
            platform.registerKernelFactory(OpenMM::ApplyMonteCarloBarostatKernel::Name(), made);
            return made;
        }();
        return *factory;
    }

    // Without settings, new contexts get OpenMM's own kernel.
    void set(std::optional<Settings> settings) {
        const std::lock_guard lock(mutex_);
        settings_ = settings;
    }

    OpenMM::KernelImpl* createKernelImpl(std::string name, const OpenMM::Platform& platform,
                                         OpenMM::ContextImpl& context) const override {
        if (name == OpenMM::ApplyMonteCarloBarostatKernel::Name())
            return new_counting_barostat(name, platform, context);
        const std::lock_guard lock(mutex_);
        if (!settings_) return OpenMM::CpuKernelFactory().createKernelImpl(name, platform, context);
        const bool is_custom = name == OpenMM::CalcCustomNonbondedForceKernel::Name();
        return (is_custom ? new_custom_kernel : new_nonbonded_kernel)(name, platform, context, *settings_);
    }

private:
    mutable std::mutex mutex_;
    std::optional<Settings> settings_;
};

}  // namespace
}  // namespace pme_openmm

extern "C" void pme_openmm_enable(double tolerance, bool (*warn)(const char* message)) {
    pme_openmm::Factory::registered().set(pme_openmm::Settings{tolerance, warn});
}

extern "C" void pme_openmm_disable() { pme_openmm::Factory::registered().set(std::nullopt); }
