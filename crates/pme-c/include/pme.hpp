// The C++17 layer of pme: objects that free themselves, and errors as exceptions. pme.h documents each call.
// Its other functions take an object's get(), and check() turns their status into an exception.
#ifndef PME_HPP
#define PME_HPP

#include <algorithm>
#include <array>
#include <limits>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "pme.h"

namespace pme {

class Error : public std::runtime_error {
public:
    explicit Error(pme_status status) : std::runtime_error(pme_last_error()), status(status) {}
    pme_status status;
};

inline void check(pme_status status) {
    if (status != PME_OK) throw Error(status);
}

namespace detail {

template <class Object, void (*destroy)(Object *)>
class Owner {
public:
    Object *get() const { return object.get(); }

protected:
    template <class Make, class... Arguments>
    explicit Owner(Make make, Arguments... arguments) : object(nullptr, destroy) {
        Object *made = nullptr;
        check(make(&made, arguments...));
        object.reset(made);
    }

private:
    std::unique_ptr<Object, void (*)(Object *)> object;
};

}  // namespace detail

class Options : public detail::Owner<pme_options, pme_options_free> {
public:
    Options() : Owner(pme_options_new) {}
    Options &set(const char *name, double value) { return check(pme_options_set_number(get(), name, value)), *this; }
    Options &set(const char *name, const std::string &value) {
        return check(pme_options_set_text(get(), name, value.c_str())), *this;
    }
    Options &external_field(std::array<double, 3> field) {
        return check(pme_options_set_vector(get(), "external_field", field.data())), *this;
    }
    Options &mesh(std::array<size_t, 3> points) { return check(pme_options_set_mesh(get(), points.data())), *this; }
};

class System : public detail::Owner<pme_system, pme_system_free> {
public:
    using Periodic = std::array<bool, 3>;
    System(size_t atoms, const double *positions, const double *charges, const double *cell,
           Periodic periodic = {true, true, true})
        : Owner(pme_system_new, atoms, positions, charges, cell, periodic.data()) {}
    System(size_t atoms, const float *positions, const float *charges, const float *cell,
           Periodic periodic = {true, true, true})
        : Owner(pme_system_new_float, atoms, positions, charges, cell, periodic.data()) {}
    System &pairs(size_t count, const int64_t *atoms, const double *scales) {
        return check(pme_system_set_pairs(get(), count, atoms, scales)), *this;
    }
    System &dipoles(const double *dipoles) { return check(pme_system_set_dipoles(get(), dipoles)), *this; }
    System &widths(const double *widths) { return check(pme_system_set_widths(get(), widths)), *this; }

    std::vector<double> group_energies(const Options &options, const int64_t *groups, size_t count) const {
        std::vector<double> energies(count * count);
        check(pme_group_energies(get(), options.get(), groups, count, energies.data()));
        return energies;
    }
};

class LennardJones : public detail::Owner<pme_lennard_jones, pme_lennard_jones_free> {
public:
    LennardJones(size_t atoms, const double *sigmas, const double *epsilons, const char *mixing, double cutoff)
        : Owner(pme_lennard_jones_new, atoms, sigmas, epsilons, mixing, cutoff) {}
    LennardJones(size_t atoms, const int64_t *types, size_t type_count, const double *sigmas, const double *epsilons,
                 double cutoff)
        : Owner(pme_lennard_jones_new_by_type, atoms, types, type_count, sigmas, epsilons, cutoff) {}
    LennardJones &named(const char *name) { return check(pme_lennard_jones_set_name(get(), name)), *this; }
    LennardJones &modifier(const char *name, double start = 0) {
        return check(pme_lennard_jones_set_modifier(get(), name, start)), *this;
    }
    LennardJones &long_range(const char *name) { return check(pme_lennard_jones_set_long_range(get(), name)), *this; }
    LennardJones &pairs(size_t count, const int64_t *atoms, const double *scales) {
        return check(pme_lennard_jones_set_pairs(get(), count, atoms, scales)), *this;
    }
    LennardJones &exceptions(size_t count, const int64_t *atoms, const double *sigmas, const double *epsilons) {
        return check(pme_lennard_jones_set_exceptions(get(), count, atoms, sigmas, epsilons)), *this;
    }
};

class PairLaws : public detail::Owner<pme_pair_laws, pme_pair_laws_free> {
public:
    PairLaws(size_t atoms, const int64_t *types) : Owner(pme_pair_laws_new, atoms, types) {}
    PairLaws &formula(int64_t a, int64_t b, double cutoff, const char *name, const std::vector<double> &parameters) {
        return check(pme_pair_laws_set_formula(get(), a, b, cutoff, name, parameters.size(), parameters.data())), *this;
    }
    PairLaws &table(int64_t a, int64_t b, double cutoff, size_t points, const double *distances, const double *energies,
                    const double *forces = nullptr) {
        return check(pme_pair_laws_set_table(get(), a, b, cutoff, points, distances, energies, forces)), *this;
    }
    // The law is copied, and called as law(count, distances, energies, forces). An exception counts as NaN for all.
    template <class Law>
    PairLaws &function(int64_t a, int64_t b, double cutoff, Law law, bool is_varying = false) {
        const auto call = [](void *data, size_t count, const double *distances, double *energies, double *forces) {
            try {
                (*static_cast<Law *>(data))(count, distances, energies, forces);
            } catch (...) {
                std::fill_n(energies, count, std::numeric_limits<double>::quiet_NaN());
            }
        };
        const auto release = [](void *data) { delete static_cast<Law *>(data); };
        check(pme_pair_laws_set_function(get(), a, b, cutoff, call, new Law(std::move(law)), release, is_varying));
        return *this;
    }
    PairLaws &factors(size_t atoms, const double *factors) {
        return check(pme_pair_laws_set_factors(get(), atoms, factors)), *this;
    }
    PairLaws &named(const char *name) { return check(pme_pair_laws_set_name(get(), name)), *this; }
    PairLaws &modifier(const char *name, double start = 0) {
        return check(pme_pair_laws_set_modifier(get(), name, start)), *this;
    }
    PairLaws &tail_correction(bool has_tail = true) {
        return check(pme_pair_laws_set_tail_correction(get(), has_tail)), *this;
    }
    PairLaws &pairs(size_t count, const int64_t *atoms, const double *scales) {
        return check(pme_pair_laws_set_pairs(get(), count, atoms, scales)), *this;
    }
};

class FreeCharges : public detail::Owner<pme_free_charges, pme_free_charges_free> {
public:
    FreeCharges(size_t count, const int64_t *atoms) : Owner(pme_free_charges_new, count, atoms), groups_(count > 0) {}
    FreeCharges &terms(const double *electronegativity, const double *hardness) {
        return check(pme_free_charges_set_terms(get(), electronegativity, hardness)), *this;
    }
    FreeCharges &groups(const int64_t *groups, size_t count) {
        return check(pme_free_charges_set_groups(get(), groups, count)), groups_ = count, *this;
    }
    FreeCharges &potential(size_t group, double value) {
        return check(pme_free_charges_set_condition(get(), group, "potential", value)), *this;
    }
    FreeCharges &charge(size_t group, double value) {
        return check(pme_free_charges_set_condition(get(), group, "charge", value)), *this;
    }
    FreeCharges &total(std::optional<double> sum) {
        return check(pme_free_charges_set_total(get(), sum ? &*sum : nullptr)), *this;
    }
    FreeCharges &max_iterations(size_t limit) { return check(pme_free_charges_set_max_iterations(get(), limit)), *this; }
    size_t group_count() const { return groups_; }

private:
    size_t groups_;
};

struct Equilibrium {
    size_t iterations = 0;
    double residual = 0;
    std::vector<double> group_charges, group_potentials;
};

// Where a step puts its results. Those left null are not computed.
template <class Real>
struct Request {
    Real *forces = nullptr, *potentials = nullptr, *fields = nullptr;
    double *energy = nullptr, *virial = nullptr;
    bool add_forces = false;
    // Nine entries for each atom.
    double *atom_virials = nullptr, *field_gradients = nullptr;
    double *torques = nullptr;
};

// What a derivative is taken along. Those left null do not change.
struct Direction {
    const double *positions = nullptr, *charges = nullptr, *strain = nullptr;
};

struct Derivative {
    double energy = 0;
    std::vector<double> forces, potentials;
    std::array<double, 9> virial{};
};

class Solver : public detail::Owner<pme_solver, pme_solver_free> {
public:
    Solver(const System &system, const Options &options) : Owner(pme_solver_new, system.get(), options.get()) {}

    template <class Real>
    void compute(size_t atoms, const Real *positions, const Real *charges, const Real *cell, const Request<Real> &to) {
        const auto step = [] {
            if constexpr (std::is_same_v<Real, float>) return pme_compute_float; else return pme_compute;
        }();
        check(step(get(), atoms, positions, charges, cell, flags(to), to.forces, to.potentials, to.fields, to.energy,
                   to.virial));
        fetch(atoms, to);
    }

    Equilibrium equilibrate(const FreeCharges &free, size_t atoms, const double *positions, double *charges,
                            const double *cell, const Request<double> &to = {}) {
        check(pme_equilibrate(get(), free.get(), atoms, positions, charges, cell, flags(to), to.forces, to.potentials,
                              to.fields, to.energy, to.virial));
        fetch(atoms, to);
        const size_t groups = free.group_count();
        Equilibrium found{0, 0, std::vector<double>(groups), std::vector<double>(groups)};
        check(pme_equilibrium(get(), &found.iterations, &found.residual, groups, found.group_charges.data(),
                              found.group_potentials.data()));
        return found;
    }

    void set_dipoles(size_t atoms, const double *dipoles) { check(pme_solver_set_dipoles(get(), atoms, dipoles)); }

    Derivative derivative(size_t atoms, const double *positions, const double *charges, const double *cell,
                          const Direction &along) {
        Derivative change{0, std::vector<double>(3 * atoms), std::vector<double>(atoms), {}};
        check(pme_derivative(get(), atoms, positions, charges, cell, along.positions, along.charges, along.strain,
                             change.forces.data(), change.potentials.data(), &change.energy, change.virial.data()));
        return change;
    }

    void replace_system(const System &system) { check(pme_solver_replace_system(get(), system.get())); }

    void add(const LennardJones &terms) { check(pme_solver_add_lennard_jones(get(), terms.get())); }

    void add(const PairLaws &laws) { check(pme_solver_add_pair_laws(get(), laws.get())); }

    void set_term_positions(const char *name, size_t atoms, const double *positions) {
        check(pme_solver_set_term_positions(get(), name, atoms, positions));
    }

    void term_forces(const char *name, size_t atoms, double *forces) const {
        check(pme_term_forces(get(), name, atoms, forces));
    }

    void freeze(bool frozen = true) { check(pme_freeze_plan(get(), frozen)); }

    double plan_number(const char *name) const {
        double value = 0;
        return check(pme_plan_number(get(), name, &value)), value;
    }

    std::string plan_text(const char *name) const {
        char text[32];
        return check(pme_plan_text(get(), name, text, sizeof text)), std::string(text);
    }

private:
    template <class Real>
    static uint32_t flags(const Request<Real> &to) {
        return (to.add_forces ? PME_ADD_FORCES : 0) | (to.atom_virials ? PME_ATOM_VIRIALS : 0) |
               (to.torques ? PME_TORQUES : 0) | (to.field_gradients ? PME_FIELD_GRADIENTS : 0);
    }

    template <class Real>
    void fetch(size_t atoms, const Request<Real> &to) {
        if (to.atom_virials) check(pme_atom_virials(get(), atoms, to.atom_virials));
        if (to.torques) check(pme_torques(get(), atoms, to.torques));
        if (to.field_gradients) check(pme_field_gradients(get(), atoms, to.field_gradients));
    }
};

}  // namespace pme

#endif
