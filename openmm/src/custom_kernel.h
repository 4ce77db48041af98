// The CPU platform's kernel for a CustomNonbondedForce, which runs on the engine or else on OpenMM's own kernel.
#ifndef PME_OPENMM_CUSTOM_KERNEL_H
#define PME_OPENMM_CUSTOM_KERNEL_H

#include <string>

#include "host.h"
#include "openmm/KernelImpl.h"

namespace pme_openmm {

OpenMM::KernelImpl* new_custom_kernel(const std::string& name, const OpenMM::Platform& platform,
                                      OpenMM::ContextImpl& context, Settings settings);

}  // namespace pme_openmm

#endif
