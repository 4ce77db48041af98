// The integral in the long-range correction of a CustomNonbondedForce.
//
// The engine's tail correction counts pairs in another way than OpenMM's, and takes no law that varies.
#ifndef PME_OPENMM_CORRECTION_H
#define PME_OPENMM_CORRECTION_H

#include <cstddef>
#include <functional>
#include <optional>

namespace pme_openmm {

// Writes the energy at each of so many distances.
using Energies = std::function<void(size_t, const double*, double*)>;

// ∫ r² ΔU dr, where ΔU is what the cutoff and any switch take from the energy. It throws if that has no limit.
double lost_integral(const Energies& energy, double cutoff, std::optional<double> switch_start);

}  // namespace pme_openmm

#endif
