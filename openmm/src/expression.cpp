#include "expression.h"

#include <algorithm>
#include <cmath>
#include <functional>

#include "ReferenceTabulatedFunction.h"
#include "lepton/Parser.h"
#include "openmm/OpenMMException.h"

using Lepton::Operation;
using OpenMM::CustomNonbondedForce;

namespace pme_openmm {
namespace {

constexpr size_t distance_slot = 0;
constexpr double greatest_whole_exponent = 128;
// Operations take the values of variables, which only those that are variables read.
const std::map<std::string, double> no_variables;

Lepton::ParsedExpression parse(const std::string& text, const CustomNonbondedForce& tables) {
    std::vector<std::unique_ptr<Lepton::CustomFunction>> owners;
    std::map<std::string, Lepton::CustomFunction*> functions;
    for (int index = 0; index < tables.getNumTabulatedFunctions(); index++) {
        owners.emplace_back(OpenMM::createReferenceTabulatedFunction(tables.getTabulatedFunction(index)));
        functions[tables.getTabulatedFunctionName(index)] = owners.back().get();
    }
    return Lepton::Parser::parse(text, functions).optimize();
}

}  // namespace

Expression::Expression(const CustomNonbondedForce& force, const CustomNonbondedForce& tables,
                       const std::string& derivative)
    : parameters_(force.getNumPerParticleParameters()),
      values_(global_slot(force.getNumGlobalParameters())),
      is_used_(values_.size()),
      is_radial_(values_.size()) {
    is_radial_[distance_slot] = true;
    Slots globals;
    for (int global = 0; global < force.getNumGlobalParameters(); global++) {
        globals[force.getGlobalParameterName(global)] = global_slot(global);
        set_global(global, force.getGlobalParameterDefaultValue(global));
    }
    Slots of_pair = globals;
    of_pair["r"] = distance_slot;
    for (const size_t side : {0, 1}) {
        const std::string suffix = std::to_string(side + 1);
        Slots own = globals;
        for (int parameter = 0; parameter < force.getNumPerParticleParameters(); parameter++) {
            const std::string& name = force.getPerParticleParameterName(parameter);
            own[name] = of_pair[name + suffix] = parameter_slot(parameter, side);
        }
        for (int value = 0; value < force.getNumComputedValues(); value++) {
            std::string name, text;
            force.getComputedValueParameters(value, name, text);
            of_pair[name + suffix] = compile(parse(text, tables).getRootNode(), own);
        }
    }
    Lepton::ParsedExpression energy = parse(force.getEnergyFunction(), tables);
    if (!derivative.empty()) energy = energy.differentiate(derivative).optimize();
    energy_ = compile(energy.getRootNode(), of_pair);
    energy_steps_ = steps_[1].size();
    slope_ = compile(energy.differentiate("r").optimize().getRootNode(), of_pair);
    for (const size_t result : {energy_, slope_}) {
        if (!is_radial_[result]) spread_.insert(result);
    }
    lanes_.resize(values_.size());
}

// Returns the slot of the node's value.
size_t Expression::compile(const Lepton::ExpressionTreeNode& node, const Slots& variables) {
    const Operation& operation = node.getOperation();
    if (operation.getId() == Operation::VARIABLE) {
        const auto found = variables.find(operation.getName());
        if (found == variables.end())
            throw OpenMM::OpenMMException("Unknown variable in expression: " + operation.getName());
        is_used_[found->second] = true;
        return found->second;
    }
    std::vector<size_t> arguments;
    for (const Lepton::ExpressionTreeNode& child : node.getChildren()) arguments.push_back(compile(child, variables));
    return lowered(operation, arguments);
}

// Writes an operation with the four of arithmetic if it can be. Those run fastest, and are all that the analyses know.
size_t Expression::lowered(const Operation& operation, const std::vector<size_t>& arguments) {
    const auto with_constant = [&](const Operation& arithmetic, double value) {
        return append(arithmetic, {append(Operation::Constant(value), {}), arguments[0]});
    };
    switch (operation.getId()) {
        case Operation::NEGATE:
            return with_constant(Operation::Multiply(), -1);
        case Operation::ADD_CONSTANT:
            return with_constant(Operation::Add(), static_cast<const Operation::AddConstant&>(operation).getValue());
        case Operation::MULTIPLY_CONSTANT:
            return with_constant(Operation::Multiply(),
                                 static_cast<const Operation::MultiplyConstant&>(operation).getValue());
        case Operation::RECIPROCAL:
            return power(arguments[0], -1);
        case Operation::SQUARE:
            return power(arguments[0], 2);
        case Operation::CUBE:
            return power(arguments[0], 3);
        case Operation::POWER_CONSTANT: {
            const double exponent = static_cast<const Operation::PowerConstant&>(operation).getValue();
            const bool is_whole = exponent == std::round(exponent) && std::abs(exponent) <= greatest_whole_exponent;
            return is_whole ? power(arguments[0], static_cast<int>(exponent)) : append(operation, arguments);
        }
        default:
            return append(operation, arguments);
    }
}

size_t Expression::power(size_t base, int exponent) {
    if (exponent == 1) return base;
    if (exponent <= 0) {
        const size_t one = append(Operation::Constant(1), {});
        return exponent == 0 ? one : power(append(Operation::Divide(), {one, base}), -exponent);
    }
    return append(Operation::Multiply(), {power(base, exponent / 2), power(base, exponent - exponent / 2)});
}

// Equal parts of the expression share their step.
size_t Expression::append(const Operation& operation, const std::vector<size_t>& arguments) {
    std::array<size_t, most_arguments> padded{};
    for (size_t index = 0; index < arguments.size(); index++) padded.at(index) = arguments[index];
    const bool is_radial =
        std::any_of(arguments.begin(), arguments.end(), [&](size_t slot) { return is_radial_[slot]; });
    std::vector<Step>& steps = steps_[is_radial ? 1 : 0];
    for (const Step& other : steps) {
        if (other.arguments == padded && *other.operation == operation) return other.result;
    }
    for (const size_t slot : arguments) {
        if (is_radial && !is_radial_[slot]) spread_.insert(slot);
    }
    steps.push_back(
        {std::unique_ptr<Operation>(operation.clone()), operation.getId(), arguments.size(), padded, values_.size()});
    values_.push_back(0);
    is_used_.push_back(true);
    is_radial_.push_back(is_radial);
    return steps.back().result;
}

bool Expression::uses_parameter(size_t parameter) const {
    return is_used_[parameter_slot(parameter, 0)] || is_used_[parameter_slot(parameter, 1)];
}

bool Expression::is_factor(size_t parameter) const {
    return degree_in(parameter_slot(parameter, 0)) == 1 && degree_in(parameter_slot(parameter, 1)) == 1;
}

// The power of one input to which the energy is proportional, if its steps show one.
std::optional<int> Expression::degree_in(size_t slot) const {
    std::vector<std::optional<int>> degrees(values_.size(), 0);
    degrees[slot] = 1;
    for (const std::vector<Step>& steps : steps_) {
        for (const Step& step : steps) {
            const auto of = [&](size_t index) { return index < step.count ? degrees[step.arguments[index]] : 0; };
            const std::optional<int> a = of(0), b = of(1), c = of(2);
            const Operation::Id id = step.id;
            std::optional<int>& degree = degrees[step.result] = std::nullopt;
            if (!a || !b || !c) continue;
            if (id == Operation::MULTIPLY) {
                degree = *a + *b;
            } else if (id == Operation::DIVIDE) {
                degree = *a - *b;
            } else if (id == Operation::SELECT) {
                if (a == 0 && b == c) degree = b;
            } else if ((id == Operation::ADD || id == Operation::SUBTRACT || a == 0) && a == b && c == 0) {
                degree = a;
            }
        }
    }
    return degrees[energy_];
}

void Expression::load(const Particle& first, const Particle& second) {
    for (size_t parameter = 0; parameter < parameters_; parameter++) {
        values_[parameter_slot(parameter, 0)] = first[parameter];
        values_[parameter_slot(parameter, 1)] = second[parameter];
    }
}

void Expression::run(const Step& step) {
    const auto [a, b, c] = step.arguments;
    std::array<double, most_arguments> arguments{values_[a], values_[b], values_[c]};
    values_[step.result] = step.operation->evaluate(arguments.data(), no_variables);
}

// Arithmetic takes all lanes at once, and any other operation the first `count`, one by one.
void Expression::run_on_lanes(const Step& step, size_t count) {
    const Lanes &a = lanes_[step.arguments[0]], &b = lanes_[step.arguments[1]], &c = lanes_[step.arguments[2]];
    const auto apply = [&](auto arithmetic) {
        Lanes results;
        std::transform(a.begin(), a.end(), b.begin(), results.begin(), arithmetic);
        lanes_[step.result] = results;
    };
    if (step.id == Operation::MULTIPLY) return apply(std::multiplies());
    if (step.id == Operation::ADD) return apply(std::plus());
    if (step.id == Operation::SUBTRACT) return apply(std::minus());
    if (step.id == Operation::DIVIDE) return apply(std::divides());
    for (size_t lane = 0; lane < count; lane++) {
        std::array<double, most_arguments> arguments{a[lane], b[lane], c[lane]};
        lanes_[step.result][lane] = step.operation->evaluate(arguments.data(), no_variables);
    }
}

// Follows which values are known whatever r and the moving parameters are. A known zero makes a product known.
Expression::Kind Expression::kind(const Particle& first, const Particle& second, const std::vector<bool>& moving) {
    enum Level : unsigned char { known, fixed, varying };
    std::vector<Level> levels(values_.size(), known);
    levels[distance_slot] = fixed;
    for (size_t global = 0; global < moving.size(); global++)
        levels[global_slot(global)] = moving[global] ? varying : known;
    load(first, second);
    const auto is_zero = [&](size_t slot) { return levels[slot] == known && values_[slot] == 0; };
    for (const std::vector<Step>& steps : steps_) {
        for (const Step& step : steps) {
            const auto [a, b, c] = step.arguments;
            const Operation::Id id = step.id;
            Level& level = levels[step.result];
            run(step);
            if ((id == Operation::MULTIPLY && (is_zero(a) || is_zero(b))) || (id == Operation::DIVIDE && is_zero(a))) {
                values_[step.result] = 0;
            } else if (id == Operation::SELECT && levels[a] == known) {
                level = levels[is_zero(a) ? c : b];
            } else {
                for (size_t index = 0; index < step.count; index++)
                    level = std::max(level, levels[step.arguments[index]]);
            }
        }
    }
    if (is_zero(energy_)) return Kind::zero;
    return levels[energy_] == varying ? Kind::varying : Kind::fixed;
}

void Expression::evaluate(const Particle& first, const Particle& second, size_t count, const double* distances,
                          double* energies, double* forces) {
    load(first, second);
    for (const Step& step : steps_[0]) run(step);
    for (const size_t slot : spread_) lanes_[slot].fill(values_[slot]);
    const size_t steps = forces != nullptr ? steps_[1].size() : energy_steps_;
    for (size_t start = 0; start < count; start += Lanes().size()) {
        const size_t lanes = std::min(count - start, Lanes().size());
        std::copy_n(distances + start, lanes, lanes_[distance_slot].begin());
        for (size_t index = 0; index < steps; index++) run_on_lanes(steps_[1][index], lanes);
        std::copy_n(lanes_[energy_].begin(), lanes, energies + start);
        if (forces != nullptr)
            std::transform(lanes_[slope_].begin(), lanes_[slope_].begin() + lanes, forces + start, std::negate());
    }
}

}  // namespace pme_openmm
