// An internal fix that adjusts the pair style to the solver's share. LAMMPS initialises fixes after the pair style and
// before the neighbour lists, where a k-space style has no hook. Nothing that it changes outlasts the next
// initialisation, or is written to a restart file.
#pragma once

#include "fix.h"
#include "neigh_list.h"
#include "work_split.h"

namespace pme_lammps {

class FixPme : public LAMMPS_NS::Fix {
public:
    static constexpr const char* kStyle = "PME";
    static constexpr const char* kId = "pme_internal";

    FixPme(LAMMPS_NS::LAMMPS* lmp, int count, char** words) : Fix(lmp, count, words), no_neighbours(lmp) {}
    int setmask() override { return LAMMPS_NS::FixConst::PRE_FORCE_RESPA; }
    void init() override;
    void pre_force_respa(int virial_flag, int level, int loop) override;

    // Whether the present level of rRESPA is outside that of some pairs.
    bool is_outside_pair_level() const;

    Share share = Share::kLongRange;
    bool bypasses_tables = false;

private:
    void turn_off_coulomb_terms();
    void bypass_tables();
    void withdraw_request(int index);

    LAMMPS_NS::NeighList no_neighbours;
};

}  // namespace pme_lammps
