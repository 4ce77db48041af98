// A NonbondedForce with PME, Ewald or LJPME on the engine.
#ifndef PME_OPENMM_NONBONDED_H
#define PME_OPENMM_NONBONDED_H

#include <optional>
#include <pme.hpp>

#include "exceptions.h"
#include "parameters.h"

namespace pme_openmm {

class Nonbonded {
public:
    Nonbonded(const OpenMM::System& system, const OpenMM::NonbondedForce& force, Alphas alphas, double tolerance);

    // Adds the forces, and returns the energy or zero.
    double compute(OpenMM::ContextImpl& context, bool needs_energy);

    void copy_parameters(const OpenMM::System& system, const OpenMM::NonbondedForce& force);

private:
    // What a step has in common with a barostat's evaluation before its move.
    struct LastStep {
        bool had_energy = false;
        uint64_t barostat_moves = 0;
        Box box;
    };

    pme::Solver& updated_solver(OpenMM::ContextImpl& context);
    pme::LennardJones lennard_jones() const;

    double tolerance_, cutoff_;
    std::optional<double> switch_start_;
    bool has_dispersion_mesh_;
    // The energy of the dispersion correction times the volume.
    double dispersion_correction_ = 0;
    Parameters parameters_;
    Exceptions exceptions_;
    // There is none until there are positions to plan for.
    std::optional<pme::Solver> solver_;
    // Whether the solver and the exceptions have the present parameters, and the last ones that the solver was given.
    bool is_updated_ = false;
    Columns added_;
    LastStep last_;
};

}  // namespace pme_openmm

#endif
