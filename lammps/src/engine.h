// The library's solver, kept in step with LAMMPS's atoms. It lasts from run to run while its settings stay the same.
// All ranks call each function together. The library's errors arrive as pme::Error on all of them.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <vector>

#include "pme.hpp"
#include "pointers.h"
#include "topology.h"
#include "work_split.h"

namespace pme_lammps {

// Zero leaves a parameter to the planner.
struct Settings {
    // One of the two is set: pme's tolerance, or the rms force error in LAMMPS's units.
    double tolerance = 0, force_error = 0;
    double coulomb_constant = 1;
    // The cutoff of the pair style, if the solver computes only the long-range part.
    double cutoff = 0;
    double alpha = 0;
    std::array<size_t, 3> mesh{};
    int width = 0, threads = 1;
    bool is_smooth = true, conserves_momentum = true, has_lennard_jones = false;

    bool operator==(const Settings& other) const;
};

struct Wanted {
    bool energy = false, virial = false, potentials = false, atom_virials = false;
};

// By local site, with tensors as nine entries.
struct Results {
    std::vector<double> forces, potentials, atom_virials;
    double coulomb_energy = 0, lennard_jones_energy = 0;
    std::array<double, 9> virial{};
};

class Engine : protected LAMMPS_NS::Pointers {
public:
    explicit Engine(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp), topology(lmp) {}

    void configure(const Settings& settings, const std::optional<LennardJones>& terms);
    // Plans if there is no solver yet, and tells it of any atoms, bonds and types that have changed.
    void update(const double* positions, bool has_new_lists);
    const Results& compute(const double* positions, Wanted wanted);
    // The potentials and fields of other charges on the same sites, with the present plan.
    void evaluate(const double* positions, const double* charges, double* potentials, double* fields);
    double plan_number(const char* name) const;

private:
    using Solver = std::unique_ptr<pme_mpi_solver, decltype(&pme_mpi_solver_free)>;

    std::array<double, 9> cell() const;
    pme::System system(const double* positions) const;
    pme::Options options() const;
    Solver plan(const pme::System& system, const pme::Options& options) const;
    double tolerance_for_force_error(const pme::System& system) const;
    void report_plan(double tolerance) const;
    void add_lennard_jones(const LennardJones& terms);

    Settings settings;
    std::optional<LennardJones> lennard_jones;
    Topology topology;
    Solver solver{nullptr, pme_mpi_solver_free};
    // What the solver was last told of. Nothing stands for what it has to be told anew.
    std::optional<uint64_t> known_atoms_and_bonds, known_types;
    std::array<bool, 3> periodic{};
    Results results;
};

}  // namespace pme_lammps
