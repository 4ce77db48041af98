// Kolafa and Perram's estimate of the rms force error from ending the near terms at r: 2kq² exp(−g²r²) / √(rd³), for
// charges of mean square q² at the spacing d.
#pragma once

#include "lammps.h"

namespace pme_lammps {

class Truncation {
public:
    Truncation(LAMMPS_NS::LAMMPS* lmp, double cutoff, double sum_of_squared_charges);

    double error_at(double g_ewald) const;
    // The g·r at which that is negligible beside an absolute force `error`, or beside a relative `tolerance`.
    double product_for_error(double error) const;
    double product_for_tolerance(double tolerance) const;

private:
    double cutoff, spacing, liquid_spacing, strength;
};

}  // namespace pme_lammps
