#include "barostat.h"

#include <vector>

#include "ReferenceKernelFactory.h"
#include "openmm/kernels.h"

using OpenMM::ContextImpl;

namespace pme_openmm {
namespace {

using Interface = OpenMM::ApplyMonteCarloBarostatKernel;

thread_local uint64_t moves = 0;

// The number of factors differs between versions of OpenMM, so it is taken from the function's type.
template <class Function>
class Counting;

template <class... Factors>
class Counting<void (Interface::*)(ContextImpl&, Factors...)> : public Interface {
public:
    Counting(const std::string& name, const OpenMM::Platform& platform, ContextImpl& context)
        : Interface(name, platform),
          stock_(OpenMM::ReferenceKernelFactory().createKernelImpl(name, platform, context)) {}

    void scaleCoordinates(ContextImpl& context, Factors... factors) override {
        moves++;
        stock().scaleCoordinates(context, factors...);
    }

    void initialize(const OpenMM::System& system, const OpenMM::Force& barostat, int components, bool rigid) override {
        stock().initialize(system, barostat, components, rigid);
    }
    void saveCoordinates(ContextImpl& context) override { stock().saveCoordinates(context); }
    void restoreCoordinates(ContextImpl& context) override { stock().restoreCoordinates(context); }
    void computeKineticEnergy(ContextImpl& context, std::vector<double>& energies) override {
        stock().computeKineticEnergy(context, energies);
    }

private:
    Interface& stock() { return stock_.getAs<Interface>(); }

    OpenMM::Kernel stock_;
};

}  // namespace

OpenMM::KernelImpl* new_counting_barostat(const std::string& name, const OpenMM::Platform& platform,
                                          ContextImpl& context) {
    return new Counting<decltype(&Interface::scaleCoordinates)>(name, platform, context);
}

uint64_t barostat_moves() { return moves; }

}  // namespace pme_openmm
