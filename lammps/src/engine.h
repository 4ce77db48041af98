// The library's solver, kept in step with LAMMPS's atoms. It lasts from run to run while its settings stay the same.
// All ranks call each function together. The library's errors arrive as pme::Error on all of them.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

#include "pair_terms.h"
#include "pme.hpp"
#include "pointers.h"
#include "topology.h"

namespace pme_lammps {

// Zero leaves a parameter to the planner.
struct Settings {
    // The rms force error is in LAMMPS's units. If it is set, the tolerance is only for the fits of pair laws.
    double tolerance = 0, force_error = 0;
    double coulomb_constant = 1;
    // The distance at which the near terms end, if the solver computes only the long-range part.
    double cutoff = 0;
    double alpha = 0;
    std::array<size_t, 3> mesh{};
    int width = 0, threads = 1;
    bool is_smooth = true, conserves_momentum = true, has_terms = false;
    // Whether some charges are off their atoms, so that the pair terms have positions of their own.
    bool has_sites = false;

    bool operator==(const Settings& other) const;
};

struct Wanted {
    bool energy = false, virial = false, potentials = false, atom_virials = false;
};

// By local site, with tensors as nine entries. Pair terms with positions of their own have `forces_on_atoms`.
struct Results {
    std::vector<double> forces, forces_on_atoms, potentials, atom_virials;
    double coulomb_energy = 0, pair_energy = 0;
    std::array<double, 9> virial{};
};

// The library cannot fit some pair law.
struct RefusedLaw : std::runtime_error {
    using std::runtime_error::runtime_error;
};

class Engine : protected LAMMPS_NS::Pointers {
public:
    explicit Engine(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp), topology(lmp) {}

    void configure(const Settings& settings, const PairTerms& terms);
    // Plans if there is no solver yet, and tells it of any atoms, bonds and types that have changed.
    void update(const double* positions, bool has_new_lists);
    const Results& compute(const double* positions, Wanted wanted);
    // The potentials and fields of other charges on the same sites, with the present plan.
    void evaluate(const double* positions, const double* charges, double* potentials, double* fields);

private:
    using Solver = std::unique_ptr<pme_mpi_solver, decltype(&pme_mpi_solver_free)>;

    std::array<double, 9> cell() const;
    pme::System system(const double* positions) const;
    pme::Options options() const;
    void follow_atoms(const double* positions, bool has_new_lists);
    void plan(const double* positions);
    void add_terms();
    template <class Work>
    void despite_overlaps(const double* positions, Work work);

    Settings settings;
    PairTerms terms;
    Topology topology;
    Solver solver{nullptr, pme_mpi_solver_free};
    // What the solver was last told of. Nothing stands for what it has to be told anew.
    std::optional<uint64_t> known_atoms_and_pairs, known_types;
    std::array<bool, 3> periodic{};
    bool seeks_overlaps = false;
    Results results;
};

}  // namespace pme_lammps
