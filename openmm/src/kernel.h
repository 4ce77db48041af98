// The CPU platform's kernel for a NonbondedForce, which runs on the engine or else on OpenMM's own kernel.
#ifndef PME_OPENMM_KERNEL_H
#define PME_OPENMM_KERNEL_H

#include <string>

#include "openmm/KernelImpl.h"
#include "openmm/internal/ContextImpl.h"

namespace pme_openmm {

struct Settings {
    // Zero lets it follow from the force's own.
    double tolerance = 0;
    // Told why a force stays on OpenMM's own kernel.
    void (*warn)(const char* reason) = nullptr;
};

OpenMM::KernelImpl* new_nonbonded_kernel(const std::string& name, const OpenMM::Platform& platform,
                                         OpenMM::ContextImpl& context, Settings settings);

}  // namespace pme_openmm

#endif
