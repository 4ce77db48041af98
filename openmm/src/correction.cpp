#include "correction.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "openmm/OpenMMException.h"

namespace pme_openmm {
namespace {

// The relative errors that the integral aims for and that it may be left with, and the panels that it may take.
constexpr double aim = 1e-7, allowed = 1e-4;
constexpr size_t most_panels = 200;

// A distance, and the factor of the energy there.
struct Point {
    double r, weight;
};

struct Panel {
    double low, high, sum, size, error;
};

// Gauss's rule of five points on both halves gives the sum, and its difference from the rule on the whole the error.
template <class Map>
Panel panel(const Energies& energy, const Map& map, double low, double high) {
    constexpr size_t points = 5, rules = 3;
    const double outer = std::sqrt(5 + 2 * std::sqrt(10.0 / 7)) / 3, inner = std::sqrt(5 - 2 * std::sqrt(10.0 / 7)) / 3;
    const double light = (322 - 13 * std::sqrt(70.0)) / 900, heavy = (322 + 13 * std::sqrt(70.0)) / 900;
    const std::array<double, points> nodes{-outer, -inner, 0, inner, outer},
        weights{light, heavy, 128.0 / 225, heavy, light};
    const double middle = 0.5 * (low + high);
    const std::array<double, rules> starts{low, middle, low}, ends{middle, high, high};
    std::array<double, rules * points> distances{}, factors{}, energies{};
    for (size_t index = 0; index < distances.size(); index++) {
        const double start = starts[index / points], half = 0.5 * (ends[index / points] - start);
        const Point point = map(start + half * (1 + nodes[index % points]));
        distances[index] = point.r;
        factors[index] = half * weights[index % points] * point.weight;
    }
    energy(distances.size(), distances.data(), energies.data());
    std::array<double, rules> sums{};
    for (size_t index = 0; index < distances.size(); index++) sums[index / points] += factors[index] * energies[index];
    return {low, high, sums[0] + sums[1], std::abs(sums[0]) + std::abs(sums[1]), std::abs(sums[0] + sums[1] - sums[2])};
}

// The map takes the range from zero to one to points. The worst panel is halved until that changes little.
template <class Map>
double integrate(const Energies& energy, const Map& map) {
    std::vector<Panel> panels{panel(energy, map, 0, 1)};
    for (;;) {
        double sum = 0, size = 0, error = 0;
        for (const Panel& each : panels) {
            sum += each.sum;
            size += each.size;
            error += each.error;
        }
        const bool is_last = panels.size() == most_panels || !std::isfinite(error);
        if (std::isfinite(size) && error <= (is_last ? allowed : aim) * size) return sum;
        if (is_last) {
            throw OpenMM::OpenMMException(
                "CustomNonbondedForce: Long range correction did not converge. The energy has to be finite from the "
                "switch on, and fall faster than 1/r^3.");
        }
        const auto is_better = [](const Panel& a, const Panel& b) { return a.error < b.error; };
        Panel& worst = *std::max_element(panels.begin(), panels.end(), is_better);
        const Panel halved = worst;
        const double middle = 0.5 * (halved.low + halved.high);
        worst = panel(energy, map, halved.low, middle);
        panels.push_back(panel(energy, map, middle, halved.high));
    }
}

}  // namespace

double lost_integral(const Energies& energy, double cutoff, std::optional<double> switch_start) {
    // With r = cutoff/x, the powers of r become polynomials.
    const auto beyond = [&](double x) {
        const double r = cutoff / x;
        return Point{r, r * r * r / x};
    };
    const double start = switch_start.value_or(cutoff), width = cutoff - start;
    const auto switched = [&](double x) {
        const double r = start + x * width;
        return Point{r, x * x * x * (10 - 15 * x + 6 * x * x) * r * r * width};
    };
    return integrate(energy, beyond) + (switch_start ? integrate(energy, switched) : 0);
}

}  // namespace pme_openmm
