#include "truncation.h"

#include <algorithm>
#include <cmath>

#include "atom.h"
#include "domain.h"
#include "force.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// In ångströms. A box may fill during a run, so the spacing counts as no wider than a liquid's.
constexpr double kLiquidSpacing = 3;
// The part of the allowed error that truncation may take. The rest is for the mesh, and for crystals, whose errors add
// up.
constexpr double kTruncationPart = 0.15;
// The least scale of the forces in the definition of the tolerance, in kq²/d².
constexpr double kLeastForceScale = 0.1;
constexpr double kLeastExponent = 4, kExponentStep = 0.25;

// The exponent moves in steps, so that a small change of the system needs no new plan.
double product_for(double error_without_damping) {
    const double exponent = std::max(std::log(error_without_damping / kTruncationPart), kLeastExponent);
    return std::sqrt(kExponentStep * std::ceil(exponent / kExponentStep));
}

}  // namespace

Truncation::Truncation(LAMMPS* lmp, double cutoff, double sum_of_squared_charges) : cutoff(cutoff) {
    const Force& force = *lmp->force;
    const double atoms = std::max(static_cast<double>(lmp->atom->natoms), 1.0);
    spacing = std::cbrt(lmp->domain->xprd * lmp->domain->yprd * lmp->domain->zprd / atoms);
    liquid_spacing = std::min(spacing, kLiquidSpacing * force.angstrom);
    strength = force.qqrd2e *
               (sum_of_squared_charges > 0 ? sum_of_squared_charges / atoms : force.qelectron * force.qelectron);
}

double Truncation::error_at(double g_ewald) const {
    return 2 * strength * std::exp(-std::pow(g_ewald * cutoff, 2)) / std::sqrt(cutoff * std::pow(spacing, 3));
}

double Truncation::product_for_error(double error) const {
    return product_for(error_at(0) * std::pow(spacing / liquid_spacing, 1.5) / error);
}

double Truncation::product_for_tolerance(double tolerance) const {
    return product_for(error_at(0) / (tolerance * kLeastForceScale * strength / (spacing * spacing)));
}

}  // namespace pme_lammps
