// What the kernels of the plugin need from Python and from a context.
#ifndef PME_OPENMM_HOST_H
#define PME_OPENMM_HOST_H

#include <array>
#include <pme.hpp>
#include <string>
#include <vector>

#include "ReferencePlatform.h"
#include "openmm/internal/ContextImpl.h"

namespace pme_openmm {

using Box = std::array<OpenMM::Vec3, 3>;
using Vectors = std::vector<OpenMM::Vec3>;

static_assert(sizeof(OpenMM::Vec3) == 3 * sizeof(double), "the engine reads OpenMM's vectors in place");

struct Settings {
    // Zero lets each force choose its own.
    double tolerance = 0;
    // Shows a warning, and returns true if Python's filters have made it an error.
    bool (*warn)(const char* message) = nullptr;

    // Says why a force stays on OpenMM's own kernel, and by which factor that usually slows a step.
    void announce_fallback(const std::string& force, const std::string& reason, const std::string& factor) const;
};

struct Needs {
    bool forces, energy;
};

OpenMM::ReferencePlatform::PlatformData& state_of(OpenMM::ContextImpl& context);

Box box_of(OpenMM::ContextImpl& context);

// Throws as OpenMM does if the box is too small.
void check_box(const Box& box, double cutoff);

inline double volume_of(const Box& box) { return box[0][0] * box[1][1] * box[2][2]; }

pme::Options engine_options(OpenMM::ContextImpl& context, double tolerance);

// Where a switch that OpenMM starts at `start` begins in the engine, which does not take zero.
double switch_start(double start, double cutoff);

// Runs a step of the `force` at the context's positions, and adds its forces to the context's if they are needed.
// Returns the energy or zero.
double run_step(const char* force, pme::Solver& solver, OpenMM::ContextImpl& context,
                const std::vector<double>& charges, Needs needs);

// Throws OpenMM's exception. Scripts know a run that blew up by OpenMM's words for it, so such a failure has those.
[[noreturn]] void fail(const char* force, const pme::Error& error, bool is_blow_up);

}  // namespace pme_openmm

#endif
