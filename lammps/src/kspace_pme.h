// kspace_style pme, and the suffix styles of ewald and pppm.
#pragma once

#include <optional>
#include <string>

#include "engine.h"
#include "fix_pme.h"
#include "kspace.h"
#include "sites.h"
#include "work_split.h"

namespace pme_lammps {

// What the first number of the command is relative to.
enum class Accuracy {
    // The rms Coulomb force.
    kTolerance,
    // The force between two unit charges 1 Å apart.
    kLammps,
};

class KSpacePme : public LAMMPS_NS::KSpace {
public:
    KSpacePme(LAMMPS_NS::LAMMPS* lmp, Accuracy meaning);
    ~KSpacePme() override;
    void settings(int count, char** words) override;
    int modify_param(int count, char** words) override;
    void init() override;
    // Called whenever the box changes, which the solver notices by itself.
    void setup() override {}
    void compute(int energy_flag, int virial_flag) override;
    void compute_group_group(int first_bit, int second_bit, int within_both) override;

private:
    void check_input();
    double rough_tolerance() const;
    std::string restriction() const;
    Settings engine_settings() const;
    FixPme& internal_fix();
    void drop_pair_suffix();
    void check_step();
    void deliver(const Results& results);
    template <class Work>
    void guarded(Work work);

    Accuracy meaning;
    int threads = 1;
    // Unless the input says, it depends on the accuracy.
    std::optional<bool> takes_pairs;
    bool is_smooth = true, conserves_momentum = true, has_respa = false, has_described = false;
    WorkSplit work_split;
    Sites sites;
    Engine engine;
};

}  // namespace pme_lammps
