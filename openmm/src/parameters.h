// The parameters of a NonbondedForce, with its offsets applied.
#ifndef PME_OPENMM_PARAMETERS_H
#define PME_OPENMM_PARAMETERS_H

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "openmm/NonbondedForce.h"
#include "openmm/internal/ContextImpl.h"

namespace pme_openmm {

// One entry for each particle, or for each exception, whose charge is the product of two.
struct Columns {
    std::vector<double> charges, sigmas, epsilons;
};

class Parameters {
public:
    explicit Parameters(const OpenMM::NonbondedForce& force);

    // Applies the context's global parameters. Returns true the first time, and whenever one of them has changed.
    // Until then, the particles and exceptions are those of the defaults.
    bool follow(OpenMM::ContextImpl& context);

    const Columns& particles() const { return particles_.present; }
    const Columns& exceptions() const { return exceptions_.present; }
    // Two particles for each exception.
    const std::vector<int64_t>& pairs() const { return pairs_; }

private:
    struct Offset {
        std::string parameter;
        int index = 0;
        double charge = 0, sigma = 0, epsilon = 0;
    };

    struct Table {
        Columns base, present;
        std::vector<Offset> offsets;

        void append(double charge, double sigma, double epsilon);
        void apply_offsets(const std::map<std::string, double>& globals);
    };

    Table particles_, exceptions_;
    std::vector<int64_t> pairs_;
    std::map<std::string, double> globals_;
    bool is_applied_ = false;
};

}  // namespace pme_openmm

#endif
