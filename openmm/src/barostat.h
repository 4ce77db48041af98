// Tells when a Monte Carlo barostat tries a move, whose energy has to come from the same plan as the one before it.
#ifndef PME_OPENMM_BAROSTAT_H
#define PME_OPENMM_BAROSTAT_H

#include <cstdint>
#include <string>

#include "openmm/KernelImpl.h"
#include "openmm/internal/ContextImpl.h"

namespace pme_openmm {

// OpenMM's own kernel for the barostats, which also counts their moves.
OpenMM::KernelImpl* new_counting_barostat(const std::string& name, const OpenMM::Platform& platform,
                                          OpenMM::ContextImpl& context);

// How often a barostat has scaled the coordinates on this thread, which is also the one that asks for the energy.
uint64_t barostat_moves();

}  // namespace pme_openmm

#endif
