// The solver of LAMMPS that the suffix has replaced. It chooses g_ewald, on which some results depend: those of soft
// cores, of exclusions from the neighbour list, and any that has the pair terms without those of k-space. It also
// computes wherever pme would be no faster. All ranks call each function together.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "engine.h"
#include "kspace.h"
#include "pointers.h"

namespace pme_lammps {

class StockSolver : protected LAMMPS_NS::Pointers {
public:
    // Initialises the `style` with the `settings` of its command, the `changes` of kspace_modify, and the public
    // settings of `ours`. Returns nothing if the style refuses the input.
    static std::unique_ptr<StockSolver> make(LAMMPS_NS::LAMMPS* lmp, const std::string& style,
                                             const LAMMPS_NS::KSpace& ours, std::vector<std::string> settings,
                                             std::vector<std::string> changes);
    StockSolver(LAMMPS_NS::LAMMPS* lmp, const std::string& style);

    double g_ewald() const { return solver->g_ewald; }
    bool has_mesh() const { return solver->pppmflag != 0; }
    // Roughly, beside a pair style with this Coulomb `cutoff`, for so many `charges`.
    double nanoseconds_of_step(double cutoff, double charges) const;

    // The first two take effect when the solver is next used.
    void note_new_box() { has_new_box = true; }
    void note_new_domains() { has_new_domains = true; }
    void note_new_charges() { solver->qsum_qsq(0); }

    // They add the forces, and leave the other results in `ours`, which has room for those by atom that are `wanted`.
    void compute(int energy_flag, int virial_flag, Wanted wanted, LAMMPS_NS::KSpace& ours);
    void compute_group_group(int first_bit, int second_bit, int within_both, LAMMPS_NS::KSpace& ours);
    // Energies between groups need the atoms to have been placed on the mesh, as a step does.
    void place_atoms(LAMMPS_NS::KSpace& ours);

private:
    void catch_up(LAMMPS_NS::KSpace& ours);

    std::unique_ptr<LAMMPS_NS::KSpace> solver;
    bool skips_uncharged_atoms, has_new_box = true, has_new_domains = false;
};

}  // namespace pme_lammps
