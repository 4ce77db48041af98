#include "custom_sum.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "correction.h"

using OpenMM::CustomNonbondedForce;

namespace pme_openmm {
namespace {

// In nanoseconds, for a soft-core law: one pair that is evaluated, the fit of one law, and a new list for one particle.
constexpr double cost_per_pair = 70, cost_per_law = 4e4, cost_per_particle = 200;
// Without a box, the particles are taken to be as dense as the atoms of water, per nm³.
constexpr double usual_density = 100;

bool is_periodic(const CustomNonbondedForce& force) {
    return force.getNonbondedMethod() == CustomNonbondedForce::CutoffPeriodic;
}

// Without charges it has nothing to plan, and so needs no positions yet.
pme::Solver uncharged_solver(OpenMM::ContextImpl& context, const CustomNonbondedForce& force, double tolerance) {
    std::vector<int64_t> excluded;
    for (int exclusion = 0; exclusion < force.getNumExclusions(); exclusion++) {
        int first = 0, second = 0;
        force.getExclusionParticles(exclusion, first, second);
        if (first != second) excluded.insert(excluded.end(), {first, second});
    }
    const size_t particles = force.getNumParticles();
    const std::vector<double> zeros(std::max(3 * particles, excluded.size()));
    const std::array<double, 9> cell{1, 0, 0, 0, 1, 0, 0, 0, 1};
    const bool periodic = is_periodic(force);
    pme::System system(particles, zeros.data(), zeros.data(), cell.data(), {periodic, periodic, periodic});
    return {system.pairs(excluded.size() / 2, excluded.data(), zeros.data()), engine_options(context, tolerance)};
}

}  // namespace

CustomSum::CustomSum(OpenMM::ContextImpl& context, const CustomNonbondedForce& force, std::string derivative,
                     double tolerance)
    : context_(context),
      force_(force),
      derivative_(std::move(derivative)),
      is_periodic_(is_periodic(force)),
      expression_(force, force, derivative_),
      classes_(force, expression_),
      no_charges_(force.getNumParticles()),
      solver_(uncharged_solver(context, force, tolerance)) {
    if (force.getUseSwitchingFunction()) {
        switch_start_ = switch_start(force.getSwitchingDistance(), force.getCutoffDistance());
    }
    choose_laws(nothing_varies());
    add_laws();
}

void CustomSum::update(const CustomNonbondedForce& tables) {
    expression_ = Expression(force_, tables, derivative_);
    classes_ = Classes(force_, expression_);
    Varying varying = nothing_varies();
    read_globals(varying.globals);
    varying.is_all = true;
    choose_cheaper_laws(varying);
    add_laws();
}

bool CustomSum::read_globals(std::vector<bool>& changed) {
    bool has_changed = false;
    for (int global = 0; global < force_.getNumGlobalParameters(); global++) {
        const double value = context_.getParameter(force_.getGlobalParameterName(global));
        if (!expression_.uses_global(global) || value == expression_.global(global)) continue;
        expression_.set_global(global, value);
        changed[global] = has_changed = true;
    }
    return has_changed;
}

void CustomSum::follow_globals() {
    Varying varying = varying_;
    if (read_globals(varying.globals)) {
        spent_ = 0;
        corrections_[1].reset();
        if (varying.globals == varying_.globals) return;
        choose_cheaper_laws(varying);
    } else {
        spent_ += step_cost_;
        if (spent_ <= fit_cost_) return;
        choose_laws(nothing_varies());
    }
    try {
        add_laws();
    } catch (const Refusal&) {
        // The laws cannot be fitted with these parameters. It is too late for OpenMM's kernel, which lacks its list.
        varying.is_all = true;
        choose_laws(varying);
        add_laws();
    }
}

void CustomSum::choose_laws(const Varying& varying) {
    const std::vector<Class>& all = classes_.all();
    const auto particles = static_cast<double>(no_charges_.size());
    double pairs = 0;
    laws_.clear();
    for (size_t a = 0; a < all.size(); a++) {
        for (size_t b = a; b < all.size(); b++) {
            Law law{{a, b}, classes_.counts(a, b), varying.is_all};
            for (const size_t side : {0, 1}) {
                if (law.counts[side] == 0) continue;
                const Particle &first = all[law.classes[side]].parameters,
                               &second = all[law.classes[1 - side]].parameters;
                const Expression::Kind kind = expression_.kind(first, second, varying.globals);
                if (kind == Expression::Kind::zero) law.counts[side] = 0;
                law.is_varying = law.is_varying || kind == Expression::Kind::varying;
            }
            if (law.counts[0] + law.counts[1] == 0) continue;
            laws_.push_back(law);
            if (law.is_varying) pairs += all[a].members * all[b].members * (a == b ? 0.5 : 1);
        }
    }
    const double volume = is_periodic_ ? volume_of(box_of(context_)) : particles / usual_density;
    const double sphere = 4 * M_PI / 3 * std::pow(force_.getCutoffDistance(), 3);
    step_cost_ = cost_per_pair * pairs * std::min(sphere / volume, 1.0);
    fit_cost_ = cost_per_law * static_cast<double>(laws_.size()) + cost_per_particle * particles;
    varying_ = varying;
    spent_ = 0;
    corrections_ = {};
}

void CustomSum::choose_cheaper_laws(const Varying& varying) {
    choose_laws(varying);
    if (step_cost_ > fit_cost_) choose_laws(nothing_varies());
}

void CustomSum::add_laws() {
    pme::PairLaws laws(classes_.types().size(), classes_.types().data());
    for (const Law& law : laws_) {
        const auto function = [this, law](size_t count, const double* distances, double* energies, double* forces) {
            std::fill_n(forces, count, 0);
            // The forces of a derivative serve only to check its fit.
            evaluate(law, count, distances, energies, derivative_.empty() || !law.is_varying ? forces : nullptr);
        };
        laws.function(static_cast<int64_t>(law.classes[0]), static_cast<int64_t>(law.classes[1]),
                      force_.getCutoffDistance(), function, law.is_varying);
    }
    if (!classes_.factors().empty()) laws.factors(classes_.factors().size(), classes_.factors().data());
    if (switch_start_) laws.modifier("switch", *switch_start_);
    try {
        solver_.add(laws);
    } catch (const pme::Error& error) {
        throw Refusal(
            std::string("pme cannot fit its energy, where a type is a set of particles with equal parameters: ") +
            error.what());
    }
}

// Overwrites the energies, and adds to the forces unless they are null.
void CustomSum::evaluate(const Law& law, size_t count, const double* distances, double* energies, double* forces) {
    const std::vector<Class>& all = classes_.all();
    for (std::vector<double>& part : parts_) part.resize(std::max(part.size(), count));
    std::fill_n(energies, count, 0);
    for (const size_t side : {0, 1}) {
        if (law.counts[side] == 0) continue;
        expression_.evaluate(all[law.classes[side]].parameters, all[law.classes[1 - side]].parameters, count, distances,
                             parts_[0].data(), forces != nullptr ? parts_[1].data() : nullptr);
        for (size_t index = 0; index < count; index++) {
            energies[index] += law.counts[side] * parts_[0][index];
            if (forces != nullptr) forces[index] += law.counts[side] * parts_[1][index];
        }
    }
}

// OpenMM takes N²/2 times the mean of 4π ∫ r² ΔU dr over N(N + 1)/2 pairs.
double CustomSum::correction(bool of_varying) {
    std::optional<double>& known = corrections_[of_varying ? 1 : 0];
    if (known) return *known;
    double sum = 0;
    for (const Law& law : laws_) {
        const double weight = classes_.weight_in_correction(law.classes[0], law.classes[1]);
        if (law.is_varying != of_varying || weight == 0) continue;
        const auto energy = [&](size_t count, const double* distances, double* energies) {
            evaluate(law, count, distances, energies, nullptr);
        };
        sum += weight * lost_integral(energy, force_.getCutoffDistance(), switch_start_);
    }
    const auto particles = static_cast<double>(no_charges_.size());
    return known.emplace(4 * M_PI * particles / (particles + 1) * sum);
}

double CustomSum::compute(Needs needs) {
    follow_globals();
    const double energy = run_step("CustomNonbondedForce", solver_, context_, no_charges_, needs);
    const bool is_corrected = needs.energy && is_periodic_ && force_.getUseLongRangeCorrection();
    return is_corrected ? energy + (correction(false) + correction(true)) / volume_of(box_of(context_)) : energy;
}

}  // namespace pme_openmm
