// What OpenMM's exceptions add once the engine has excluded the nearest image of each.
#ifndef PME_OPENMM_EXCEPTIONS_H
#define PME_OPENMM_EXCEPTIONS_H

#include <vector>

#include "host.h"
#include "parameters.h"

namespace pme_openmm {

// The splitting parameters that OpenMM itself would use. That of the dispersion is zero unless the method is LJPME.
struct Alphas {
    double coulomb = 0, dispersion = 0;
};

class Exceptions {
public:
    Exceptions(bool are_periodic, Alphas alphas) : are_periodic_(are_periodic), alphas_(alphas) {}

    void update(const Parameters& parameters);

    // Adds to the forces, and returns the energy. The parameters are those of the last update.
    double add(const Parameters& parameters, const Vectors& positions, const Box& box, Vectors& forces) const;

private:
    // An exception that is more than an exclusion. Its energy is coulomb/r + c12/r¹² − c6/r⁶.
    struct Term {
        int first, second;
        double coulomb, c12, c6;
    };

    double add_other_images(const Parameters& parameters, const Vectors& positions, const Box& box,
                            Vectors& forces) const;

    bool are_periodic_;
    Alphas alphas_;
    std::vector<Term> terms_;
};

}  // namespace pme_openmm

#endif
