#include "engine.h"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"

namespace pme_lammps {

using pme::check;

namespace {

constexpr double kLoosestTolerance = 1e-2, kTightestTolerance = 1e-12;
// In ångströms. A dilute system may become a liquid, so its accuracy is converted as if it were one already.
constexpr double kLiquidSpacing = 3;
// The force scale of a solver that sees only the long-range part, in k q²/d².
constexpr double kLeastForceScale = 0.1;

double number_of(const pme_mpi_solver* solver, const char* name) {
    double value = 0;
    check(pme_mpi_plan_number(solver, name, &value));
    return value;
}

}  // namespace

bool Settings::operator==(const Settings& other) const {
    const auto fields = [](const Settings& s) {
        return std::tie(s.tolerance, s.force_error, s.coulomb_constant, s.cutoff, s.alpha, s.mesh, s.width, s.threads,
                        s.is_smooth, s.conserves_momentum, s.has_lennard_jones);
    };
    return fields(*this) == fields(other);
}

void Engine::configure(const Settings& new_settings, const std::optional<LennardJones>& terms) {
    const std::array<bool, 3> axes{domain->xperiodic != 0, domain->yperiodic != 0, domain->zperiodic != 0};
    if (!(new_settings == settings) || axes != periodic) solver.reset();
    if (!(terms == lennard_jones)) known_types.reset();
    settings = new_settings;
    lennard_jones = terms;
    periodic = axes;
}

void Engine::update(const double* positions, bool has_new_lists) {
    const std::optional<int> removed_bits = settings.cutoff > 0 ? 0 : bits_of_removed_atoms(lmp);
    topology.read(removed_bits.value_or(0), has_new_lists || !solver);
    if (!removed_bits || topology.sums.removed_charges > 0) {
        error->all(FLERR, "A fix has excluded pairs that pme has taken over: use kspace_modify pairs no");
    }
    if (!solver) {
        const pme::System atoms = system(positions);
        const double tolerance = settings.force_error > 0 ? tolerance_for_force_error(atoms) : settings.tolerance;
        solver = plan(atoms, options().set("tolerance", tolerance));
        report_plan(tolerance);
        known_types.reset();
    } else if (known_atoms_and_bonds != topology.sums.atoms_and_bonds) {
        check(pme_mpi_solver_replace_system(solver.get(), topology.ids.data(), system(positions).get()));
        known_types.reset();
    }
    known_atoms_and_bonds = topology.sums.atoms_and_bonds;
    if (lennard_jones && known_types != topology.sums.types) add_lennard_jones(*lennard_jones);
    known_types = topology.sums.types;
}

const Results& Engine::compute(const double* positions, Wanted wanted) {
    const size_t atoms = topology.ids.size();
    results.forces.resize(3 * atoms);
    results.potentials.resize(wanted.potentials ? atoms : 0);
    check(pme_mpi_compute(solver.get(), atoms, topology.ids.data(), positions, atom->q, cell().data(),
                          wanted.atom_virials ? PME_ATOM_VIRIALS : 0, results.forces.data(),
                          wanted.potentials ? results.potentials.data() : nullptr, nullptr,
                          wanted.energy ? &results.coulomb_energy : nullptr,
                          wanted.virial ? results.virial.data() : nullptr));
    results.lennard_jones_energy = 0;
    if (wanted.energy && lennard_jones) {
        check(pme_mpi_energy_term(solver.get(), "van_der_waals", &results.lennard_jones_energy));
        results.coulomb_energy -= results.lennard_jones_energy;
    }
    if (wanted.atom_virials) {
        results.atom_virials.resize(9 * atoms);
        check(pme_mpi_atom_virials(solver.get(), atoms, results.atom_virials.data()));
    }
    return results;
}

void Engine::evaluate(const double* positions, const double* charges, double* potentials, double* fields) {
    check(pme_mpi_freeze_plan(solver.get(), true));
    const pme_status status = pme_mpi_compute(solver.get(), topology.ids.size(), topology.ids.data(), positions,
                                              charges, cell().data(), 0, nullptr, potentials, fields, nullptr, nullptr);
    check(pme_mpi_freeze_plan(solver.get(), false));
    check(status);
}

double Engine::plan_number(const char* name) const { return number_of(solver.get(), name); }

std::array<double, 9> Engine::cell() const {
    const double* h = domain->h;
    return {h[0], 0, 0, h[5], h[1], 0, h[4], h[3], h[2]};
}

pme::System Engine::system(const double* positions) const {
    const ScaledPairs pairs = topology.scaled_pairs(force->special_coul);
    pme::System atoms(topology.ids.size(), positions, atom->q, cell().data(), periodic);
    atoms.pairs(pairs.scales.size(), pairs.atoms.data(), pairs.scales.data());
    return atoms;
}

pme::Options Engine::options() const {
    pme::Options options;
    // In reduced units, this gives LAMMPS's own Coulomb constant for any unit system and dielectric.
    options.set("permittivity", 1 / settings.coulomb_constant);
    options.set("threads", settings.threads).set("smooth", settings.is_smooth ? 1 : 0);
    options.set("conserve_momentum", settings.conserves_momentum ? 1 : 0);
    if (settings.cutoff > 0)
        options.set("long_range_only", settings.cutoff).set("host_scales_pairs", 1).set("method", "spme");
    if (settings.alpha > 0) options.set("alpha", settings.alpha);
    if (settings.width > 0) options.set("width", settings.width);
    if (settings.mesh[0] > 0) options.mesh(settings.mesh);
    return options;
}

Engine::Solver Engine::plan(const pme::System& system, const pme::Options& options) const {
    pme_mpi_solver* planned = nullptr;
    check(pme_mpi_solver_new(&planned, MPI_Comm_c2f(world), topology.ids.data(), system.get(), options.get()));
    return {planned, pme_mpi_solver_free};
}

// The tolerance is relative to a force scale, which a rough plan shows.
double Engine::tolerance_for_force_error(const pme::System& system) const {
    const Solver rough = plan(system, pme::Options().set("tolerance", kLoosestTolerance).set("measure", 0));
    double squares = 0;
    for (int i = 0; i < atom->nlocal; i++) squares += atom->q[i] * atom->q[i];
    MPI_Allreduce(MPI_IN_PLACE, &squares, 1, MPI_DOUBLE, MPI_SUM, world);
    double spacing = kLiquidSpacing * force->angstrom, mean_square = force->qelectron * force->qelectron;
    if (squares > 0) {
        spacing = std::min(spacing, number_of(rough.get(), "spacing"));
        mean_square = squares / static_cast<double>(atom->natoms);
    }
    const double unit_force = mean_square / (spacing * spacing);
    const double scale = settings.cutoff > 0 ? kLeastForceScale * unit_force
                                             : std::max(unit_force, number_of(rough.get(), "force_scale"));
    return std::clamp(settings.force_error / (settings.coulomb_constant * scale), kTightestTolerance,
                      kLoosestTolerance);
}

void Engine::report_plan(double tolerance) const {
    if (comm->me != 0) return;
    LAMMPS_NS::utils::logmesg(lmp, "pme: tolerance {:.2}, cutoff {:.4}, measured rms force error {:.2}\n", tolerance,
                              plan_number("cutoff"), plan_number("measured_force_error") * plan_number("force_scale"));
    if (plan_number("keeps_tolerance") == 0) {
        error->warning(FLERR, "pme misses its accuracy with the mesh, order or gewald of kspace_modify");
    }
}

void Engine::add_lennard_jones(const LennardJones& terms) {
    const size_t atoms = topology.ids.size();
    pme::LennardJones added(atoms, topology.types.data(), atom->ntypes + 1, terms.sigmas.data(), terms.epsilons.data(),
                            terms.cutoff);
    added.modifier(terms.modifier.c_str(), terms.switch_start);
    if (!std::equal(force->special_lj + 1, force->special_lj + 4, force->special_coul + 1)) {
        const ScaledPairs pairs = topology.scaled_pairs(force->special_lj);
        added.pairs(pairs.scales.size(), pairs.atoms.data(), pairs.scales.data());
    }
    check(pme_mpi_solver_add_lennard_jones(solver.get(), atoms, topology.ids.data(), added.get()));
}

}  // namespace pme_lammps
