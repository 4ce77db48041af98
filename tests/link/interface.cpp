// The parts of the C++ layer that the example does not use.
#include <array>
#include <cmath>
#include <cstdio>
#include <pme.hpp>

namespace {

// A dipole at a distance of 2 from a unit charge, and then two unit charges that move apart.
bool has_dipoles_and_derivatives() {
    const std::array<double, 6> positions{0, 0, 0, 2, 0, 0}, dipoles{0, 0, 0, 0, 4, 0}, zeros{};
    const std::array<double, 9> cell{};
    const std::array<double, 2> ones{1, 1};
    pme::System system(2, positions.data(), ones.data(), cell.data(), {false, false, false});
    pme::Solver charges(system, pme::Options()), polar(system.dipoles(zeros.data()), pme::Options());
    std::array<double, 6> torques{};
    std::array<double, 18> gradients{};
    pme::Request<double> request;
    request.torques = torques.data();
    request.field_gradients = gradients.data();
    polar.set_dipoles(2, dipoles.data());
    polar.compute(2, positions.data(), ones.data(), cell.data(), request);
    const pme::Derivative change =
        charges.derivative(2, positions.data(), ones.data(), cell.data(), {positions.data()});
    return std::abs(torques[5] + 1) < 1e-9 && std::abs(gradients[9] + 0.25) < 1e-9 &&
           std::abs(change.energy + 0.5) < 1e-9 && std::abs(change.forces[3] + 0.5) < 1e-9;
}

// Two points r apart at the voltage V take on the charges V / (2 eta - 2 / r).
bool equilibrates() {
    const std::array<double, 6> positions{0, 0, 0, 2, 0, 0};
    const std::array<double, 9> cell{};
    const std::array<double, 2> hardness{3, 3};
    const std::array<int64_t, 2> both{0, 1};
    std::array<double, 2> charges{};
    pme::Solver solver(pme::System(2, positions.data(), charges.data(), cell.data(), {false, false, false}),
                       pme::Options().external_field({-0.5, 0, 0}));
    pme::FreeCharges free(2, both.data());
    free.terms(nullptr, hardness.data()).groups(both.data(), 2).potential(0, 1).max_iterations(10);
    const auto driven = solver.equilibrate(free, 2, positions.data(), charges.data(), cell.data());
    free.charge(1, 1).total(std::nullopt);
    solver.equilibrate(free, 2, positions.data(), charges.data(), cell.data());
    return std::abs(driven.group_charges[0] - 0.4) < 1e-6 && std::abs(charges[0] - (0.5 / 3)) < 1e-6;
}

// Two atoms whose terms lie at a distance of sigma, where they push with 24 epsilon / sigma.
bool has_terms_at_their_own_positions() {
    const std::array<double, 6> positions{0, 0, 0, 2, 0, 0}, sites{0, 0, 0, 0, 1, 0};
    const std::array<double, 9> cell{};
    const std::array<double, 2> zeros{}, ones{1, 1};
    pme::Solver solver(pme::System(2, positions.data(), zeros.data(), cell.data(), {false, false, false}),
                       pme::Options());
    solver.add(pme::LennardJones(2, ones.data(), ones.data(), "geometric", 3).named("sites"));
    solver.set_term_positions("sites", 2, sites.data());
    std::array<double, 6> on_atoms{}, on_sites{};
    pme::Request<double> request;
    request.forces = on_atoms.data();
    solver.compute(2, positions.data(), zeros.data(), cell.data(), request);
    solver.term_forces("sites", 2, on_sites.data());
    return on_atoms == std::array<double, 6>{} && std::abs(on_sites[4] - 24) < 1e-4;
}

// Each law has an energy of -1 at a distance of 2, times the factors and the scale.
bool has_pair_laws() {
    const std::array<double, 6> positions{0, 0, 0, 2, 0, 0};
    const std::array<double, 9> cell{9, 0, 0, 0, 9, 0, 0, 0, 9};
    const std::array<double, 2> zeros{}, factors{2, 3}, distances{1, 3}, energies{-2, 0}, forces{-1, -1};
    const std::array<int64_t, 2> types{0, 1};
    const double half = 0.5;
    pme::Solver solver(pme::System(2, positions.data(), zeros.data(), cell.data()), pme::Options());
    const auto counts = [&](const pme::PairLaws& laws) {
        double energy = 0;
        pme::Request<double> request;
        request.energy = &energy;
        solver.add(laws);
        solver.compute(2, positions.data(), zeros.data(), cell.data(), request);
        return std::abs(energy + 3) < 1e-6;
    };
    const auto line = [end = std::vector{3.0}](size_t count, const double* r, double* energies, double* forces) {
        for (size_t k = 0; k < count; k++) {
            energies[k] = r[k] - end.at(0);
            forces[k] = -1;
        }
    };
    pme::PairLaws laws(2, types.data());
    laws.factors(2, factors.data()).pairs(1, types.data(), &half).named("laws").modifier("none").tail_correction(false);
    return counts(laws.formula(0, 1, 3, "morse", {1, 1.5, 2})) && counts(laws.function(0, 1, 3, line)) &&
           counts(laws.table(1, 0, 3, 2, distances.data(), energies.data(), forces.data()));
}

}  // namespace

int main() try {
    if (!has_dipoles_and_derivatives() || !equilibrates() || !has_terms_at_their_own_positions() || !has_pair_laws()) {
        return 1;
    }
    const std::array<double, 6> positions{0, 0, 0, 2, 0, 0};
    const std::array<double, 9> cell{9, 0, 0, 0, 9, 0, 0, 0, 9};
    const std::array<double, 2> zeros{}, ones{1, 1};
    const std::array<int64_t, 2> pair{0, 1}, types{};
    pme::Solver solver(pme::System(2, positions.data(), zeros.data(), cell.data()), pme::Options());
    const auto has_energy = [&](const pme::LennardJones& terms, double expected) {
        double energy = 0;
        pme::Request<double> request;
        request.energy = &energy;
        solver.add(terms);
        solver.compute(2, positions.data(), zeros.data(), cell.data(), request);
        return std::abs(energy - expected) < 1e-6;
    };
    const auto law = [](double r) { return 4 * (std::pow(r, -12) - std::pow(r, -6)); };
    const double half = 0.5;

    pme::LennardJones mixed(2, ones.data(), ones.data(), "lorentz-berthelot", 3);
    pme::LennardJones tabulated(2, types.data(), 1, ones.data(), ones.data(), 3);
    const bool works = has_energy(mixed.modifier("shift").pairs(1, pair.data(), &half), half * (law(2) - law(3))) &&
                       has_energy(tabulated.long_range("none").exceptions(1, pair.data(), &half, ones.data()), law(4));

    const pme::System charged(2, positions.data(), ones.data(), cell.data(), {false, false, false});
    pme::Solver replaced(pme::System(1, positions.data(), ones.data(), cell.data()), pme::Options());
    std::array<double, 18> virials{};
    pme::Request<double> request;
    request.atom_virials = virials.data();
    replaced.replace_system(charged);
    replaced.compute(2, positions.data(), ones.data(), cell.data(), request);
    const double between = charged.group_energies(pme::Options(), pair.data(), 2)[1];
    return works && std::abs(virials[9] - 0.25) < 1e-6 && std::abs(between - 0.5) < 1e-6 ? 0 : 1;
} catch (const std::exception& error) {
    std::puts(error.what());
    return 1;
}
