// The splitting parameter g_ewald. Some results depend on it: those of soft cores, of exclusions from the neighbour
// list, and any that has the pair terms without those of k-space.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "kspace.h"

namespace pme_lammps {

// What LAMMPS's own `style` would choose with the accuracy and the public settings of `ours`, and these further `words`
// of kspace_modify. Nothing if it would refuse the input. All ranks call it together.
std::optional<double> g_ewald_of_lammps(LAMMPS_NS::LAMMPS* lmp, const std::string& style, const LAMMPS_NS::KSpace& ours,
                                        std::vector<std::string> words);

// Kolafa and Perram's estimate of the rms force error from ending the near terms at r: 2kq² exp(−g²r²) / √(rd³), for
// charges of mean square q² at the spacing d.
struct Truncation {
    Truncation(LAMMPS_NS::LAMMPS* lmp, double cutoff, double sum_of_squared_charges);

    double error_at(double g_ewald) const;
    // The g·r at which that is negligible beside an absolute force `error`, or beside a relative `tolerance`.
    double product_for_error(double error) const;
    double product_for_tolerance(double tolerance) const;

private:
    double cutoff, spacing, liquid_spacing, strength;
};

}  // namespace pme_lammps
