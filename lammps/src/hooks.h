// An internal fix and an internal compute, through which LAMMPS calls the k-space style where that has no hook of its
// own. Neither is written to a restart file.
#pragma once

#include <string>

#include "compute.h"
#include "fix.h"

namespace pme_lammps {

class Listener {
public:
    // After the pair style has been initialised, and before the neighbour lists are.
    virtual void after_pair_init() = 0;
    // Before each evaluation of the forces, or of one level of them in rRESPA.
    virtual void before_forces() = 0;
    virtual void before_respa_level() = 0;
    // When a pair style that reports to the compute is about to compute energies or virials.
    virtual void before_pair_tally() = 0;

protected:
    ~Listener() = default;
};

constexpr const char* kHookStyle = "PME";

class FixPme : public LAMMPS_NS::Fix {
public:
    // Adds it behind any other fix that may change charges or coefficients before the forces.
    static void install(LAMMPS_NS::LAMMPS* lmp);
    static void remove(LAMMPS_NS::LAMMPS* lmp);

    FixPme(LAMMPS_NS::LAMMPS* lmp, int count, char** words) : Fix(lmp, count, words) {}
    int setmask() override;
    void init() override;
    void setup_pre_force(int virial_flag) override { pre_force(virial_flag); }
    void min_pre_force(int virial_flag) override { pre_force(virial_flag); }
    void pre_force(int virial_flag) override;
    void pre_force_respa(int virial_flag, int level, int loop) override;
};

// It outlasts k-space styles, so it can also say when a run has one of LAMMPS's own.
class ComputePme : public LAMMPS_NS::Compute {
public:
    static Compute* install(LAMMPS_NS::LAMMPS* lmp);

    ComputePme(LAMMPS_NS::LAMMPS* lmp, int count, char** words) : Compute(lmp, count, words) {}
    void init() override;
    void pair_setup_callback(int energy_flag, int virial_flag) override;

private:
    std::string reported_style;
};

}  // namespace pme_lammps
