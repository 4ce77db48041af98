#include "engine.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "obstacles.h"

namespace pme_lammps {

using pme::check;

bool Settings::operator==(const Settings& other) const {
    const auto fields = [](const Settings& s) {
        return std::tie(s.tolerance, s.force_error, s.coulomb_constant, s.cutoff, s.alpha, s.mesh, s.width, s.threads,
                        s.is_smooth, s.conserves_momentum, s.has_terms, s.has_sites);
    };
    return fields(*this) == fields(other);
}

void Engine::configure(const Settings& new_settings, const PairTerms& new_terms) {
    const std::array<bool, 3> axes{domain->xperiodic != 0, domain->yperiodic != 0, domain->zperiodic != 0};
    if (!(new_settings == settings) || axes != periodic) solver.reset();
    if (!(new_terms == terms)) {
        terms = new_terms;
        known_types.reset();
    }
    settings = new_settings;
    periodic = axes;
}

// The library refuses atoms on one spot unless their pair is excluded. Inputs may have them where one has no charge, or
// where the pair style has the near terms. They are looked for after a failure, and for as long as there are any.
template <class Work>
void Engine::despite_overlaps(const double* positions, Work work) {
    try {
        work();
    } catch (const pme::Error&) {
        if (std::exchange(seeks_overlaps, true)) throw;
        follow_atoms(positions, true);
        work();
    }
}

void Engine::update(const double* positions, bool has_new_lists) {
    despite_overlaps(positions, [&] { follow_atoms(positions, has_new_lists); });
}

void Engine::follow_atoms(const double* positions, bool has_new_lists) {
    const std::optional<int> removed_bits = settings.cutoff > 0 ? 0 : bits_of_removed_atoms(lmp);
    if (seeks_overlaps) topology.find_overlaps(positions, settings.cutoff > 0);
    topology.read(removed_bits.value_or(0), has_new_lists || !solver);
    seeks_overlaps = topology.sums.overlaps != 0;
    if (!removed_bits || topology.sums.removed_charges > 0) {
        error->all(FLERR, "A fix has excluded pairs that pme has taken over: use kspace_modify pairs no");
    }
    const uint64_t atoms_and_pairs = topology.sums.atoms_and_bonds + topology.sums.overlaps;
    if (!solver) {
        plan(positions);
        known_types.reset();
    } else if (known_atoms_and_pairs != atoms_and_pairs) {
        check(pme_mpi_solver_replace_system(solver.get(), topology.ids.data(), system(positions).get()));
        known_types.reset();
    }
    known_atoms_and_pairs = atoms_and_pairs;
    if (settings.has_terms && known_types != topology.sums.types) add_terms();
    known_types = topology.sums.types;
}

const Results& Engine::compute(const double* positions, Wanted wanted) {
    const size_t atoms = topology.ids.size();
    const bool has_own_positions = settings.has_terms && settings.has_sites;
    results.forces.resize(3 * atoms);
    results.forces_on_atoms.resize(has_own_positions ? 3 * atoms : 0);
    results.potentials.resize(wanted.potentials ? atoms : 0);
    despite_overlaps(positions, [&] {
        // This call fails on one rank alone.
        const double* own = atoms > 0 ? atom->x[0] : nullptr;
        if (has_own_positions && pme_mpi_solver_set_term_positions(solver.get(), "", atoms, own) != PME_OK) {
            error->one(FLERR, "pme: {}", pme_last_error());
        }
        check(pme_mpi_compute(solver.get(), atoms, topology.ids.data(), positions, atom->q, cell().data(),
                              wanted.atom_virials ? PME_ATOM_VIRIALS : 0, results.forces.data(),
                              wanted.potentials ? results.potentials.data() : nullptr, nullptr,
                              wanted.energy ? &results.coulomb_energy : nullptr,
                              wanted.virial ? results.virial.data() : nullptr));
    });
    if (!results.forces_on_atoms.empty()) {
        check(pme_mpi_term_forces(solver.get(), "", atoms, results.forces_on_atoms.data()));
    }
    results.pair_energy = 0;
    if (wanted.energy && settings.has_terms) {
        check(pme_mpi_energy_term(solver.get(), "van_der_waals", &results.pair_energy));
        results.coulomb_energy -= results.pair_energy;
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

std::array<double, 9> Engine::cell() const {
    const double* h = domain->h;
    return {h[0], 0, 0, h[5], h[1], 0, h[4], h[3], h[2]};
}

pme::System Engine::system(const double* positions) const {
    ScaledPairs pairs = topology.scaled_pairs(force->special_coul);
    pairs.atoms.insert(pairs.atoms.end(), topology.overlaps.begin(), topology.overlaps.end());
    pairs.scales.resize(pairs.atoms.size() / 2, 0);
    pme::System atoms(topology.ids.size(), positions, atom->q, cell().data(), periodic);
    atoms.pairs(pairs.scales.size(), pairs.atoms.data(), pairs.scales.data());
    return atoms;
}

pme::Options Engine::options() const {
    pme::Options options;
    // In reduced units, this gives LAMMPS's own Coulomb constant for any unit system and dielectric.
    options.set("permittivity", 1 / settings.coulomb_constant);
    options.set("tolerance", settings.tolerance);
    if (settings.force_error > 0) options.set("force_error", settings.force_error);
    options.set("threads", settings.threads).set("smooth", settings.is_smooth ? 1 : 0);
    options.set("conserve_momentum", settings.conserves_momentum ? 1 : 0);
    if (settings.cutoff > 0)
        options.set("long_range_only", settings.cutoff).set("host_scales_pairs", 1).set("method", "spme");
    if (settings.alpha > 0) options.set("alpha", settings.alpha);
    if (settings.width > 0) options.set("width", settings.width);
    if (settings.mesh[0] > 0) options.mesh(settings.mesh);
    return options;
}

void Engine::plan(const double* positions) {
    pme_mpi_solver* planned = nullptr;
    check(pme_mpi_solver_new(&planned, MPI_Comm_c2f(world), topology.ids.data(), system(positions).get(),
                             options().get()));
    solver.reset(planned);
    if (comm->me != 0) return;
    const auto number = [&](const char* name) {
        double value = 0;
        check(pme_mpi_plan_number(planned, name, &value));
        return value;
    };
    LAMMPS_NS::utils::logmesg(lmp, "pme: tolerance {:.2}, cutoff {:.4}, measured rms force error {:.2}\n",
                              number("tolerance"), number("cutoff"),
                              number("measured_force_error") * number("force_scale"));
    if (number("keeps_tolerance") == 0) {
        error->warning(FLERR, "pme misses its accuracy with the mesh, order or gewald of kspace_modify");
    }
}

void Engine::add_terms() {
    const bool has_pairs_of_charges = topology.sums.overlaps == 0 &&
                                      std::equal(force->special_lj + 1, force->special_lj + 4, force->special_coul + 1);
    try {
        terms.add_to(solver.get(), topology,
                     has_pairs_of_charges ? std::nullopt : std::optional(topology.scaled_pairs(force->special_lj)));
    } catch (const pme::Error& failure) {
        throw RefusedLaw(failure.what());
    }
}

}  // namespace pme_lammps
