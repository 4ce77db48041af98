#include "style_laws.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "exceptions.h"
#include "scoped.h"

namespace pme_lammps {

using namespace LAMMPS_NS;

namespace {

// The samples are in geometric progression, from the cutoff down to this part of it.
constexpr int kSamples = 32;
constexpr double kInnermost = 1.0 / 32;
// The check of the Coulomb terms, and that for a change during a run, take every so many.
constexpr int kQuickStride = 6;
// A table refuses distances within rounding of its end.
constexpr double kInside = 1 - 1e-13;
// LAMMPS's fits of erfc are well within this part of the bare Coulomb term.
constexpr double kCoulombAgreement = 1e-5;
constexpr double kNoValue = std::numeric_limits<double>::quiet_NaN();

// Both atoms have the `charge`. The other terms are left out unless that is zero.
Radial single(const Law& law, double distance, double charge) {
    const Scoped<double*> charges(law.atom->q, &charge);
    const auto [first, second] = law.types;
    const double squared = std::min(distance * distance, kInside * law.pair->cutsq[first][second]);
    Radial values;
    values.energy = law.pair->single(0, 0, first, second, squared, 1, charge == 0 ? 1 : 0, values.force_over_r);
    return values;
}

Radial try_single(const Law& law, double distance, double charge = 0) {
    try {
        return single(law, distance, charge);
    } catch (const LAMMPSException&) {
        return {kNoValue, kNoValue};
    }
}

bool is_zero(Radial values) { return values.energy == 0 && values.force_over_r == 0; }

// NaN equals itself here.
bool are_same(const Radial* a, const Radial* b, size_t count) {
    const auto is_same = [](double x, double y) { return x == y || (std::isnan(x) && std::isnan(y)); };
    return std::equal(a, a + count, b, [&](Radial x, Radial y) {
        return is_same(x.energy, y.energy) && is_same(x.force_over_r, y.force_over_r);
    });
}

double distance_of_sample(const Law& whole, int sample) {
    static const auto parts = [] {
        std::array<double, kSamples> parts{};
        for (int k = 0; k < kSamples; k++) parts[k] = std::pow(kInnermost, k / (kSamples - 1.0));
        return parts;
    }();
    return parts[sample] * whole.cutoff;
}

// The laws of all types that the style covers, over all of its range.
std::vector<Law> whole_laws(LAMMPS* lmp, const SubStyle& style) {
    std::vector<Law> laws;
    for (int a = 1; a <= lmp->atom->ntypes; a++) {
        for (int b = a; b <= lmp->atom->ntypes; b++) {
            if (!style.covers(a, b)) continue;
            laws.push_back({style.pair, lmp->atom, {a, b}, 0, std::sqrt(style.pair->cutsq[a][b])});
        }
    }
    return laws;
}

// Without Ewald terms, nothing may remain of a pair that special_bonds excludes.
bool has_coulomb_terms_of(const RealSpace& real_space, const SubStyle& style, const Law& whole) {
    const bool has_terms = style.has_ewald_terms();
    if (!has_terms && whole.atom->molecular == Atom::ATOMIC) return true;
    if (has_terms) {
        // The `single` of coul/long ignores the scale that fix adapt changes.
        int dimensions = 0;
        const auto* scales = static_cast<double**>(style.pair->extract("scale", dimensions));
        if (scales != nullptr && (dimensions != 2 || scales[whole.types[0]][whole.types[1]] != 1)) return false;
        if (whole.cutoff < kInside * real_space.cutoff) return false;
    }
    const Scoped<double> without_table(style.pair->tabinnersq, std::numeric_limits<double>::max());
    for (int sample = 1; sample < kSamples; sample += kQuickStride) {
        const double r = distance_of_sample(whole, sample);
        if (r == 0 || (has_terms && r >= real_space.cutoff)) continue;
        const Radial found = try_single(whole, r, 1), expected = has_terms ? real_space.at(r * r, 1) : Radial{};
        // The core of a table.
        if (!has_terms && std::isnan(found.energy)) break;
        const double allowed = kCoulombAgreement * real_space.coulomb_constant / r;
        if (!(std::abs(found.energy - expected.energy) <= allowed &&
              std::abs(found.force_over_r - expected.force_over_r) * r * r <= allowed)) {
            return false;
        }
    }
    return true;
}

// The least distance up to `outer` from which on the condition holds, which it does not at `inner`.
template <class Holds>
double bisect(double inner, double outer, Holds holds) {
    for (double middle = 0.5 * (inner + outer); inner < middle && middle < outer; middle = 0.5 * (inner + outer)) {
        (holds(middle) ? outer : inner) = middle;
    }
    return outer;
}

// Styles with Coulomb terms show only the longer of their two cutoffs. Most types have the `likely` one.
std::optional<Law> trimmed(const Law& whole, const Radial* samples, double likely) {
    const Radial* end = samples + kSamples;
    const int outermost = static_cast<int>(std::find_if_not(samples, end, is_zero) - samples);
    if (outermost == kSamples) return std::nullopt;
    Law law = whole;
    if (outermost > 0) {
        const auto has_ended = [&](double r) { return is_zero(try_single(whole, r)); };
        const double inner = distance_of_sample(whole, outermost), outer = distance_of_sample(whole, outermost - 1);
        const bool is_likely = likely > inner && has_ended(likely) && !has_ended(std::nextafter(likely, 0));
        law.cutoff = is_likely ? likely : bisect(inner, outer, has_ended);
    }
    const auto has_value = [&](double r) { return !std::isnan(try_single(whole, r).energy); };
    // Tables have a core, which may lie within the innermost sample.
    const double least = std::numeric_limits<float>::epsilon() * law.cutoff;
    if (!has_value(least)) law.core = bisect(least, law.cutoff, has_value);
    return law;
}

}  // namespace

Radial Law::at(double distance) const {
    if (distance < core) return {kNoValue, kNoValue};
    return distance < cutoff ? single(*this, distance, 0) : Radial{};
}

std::optional<StyleLaws> StyleLaws::read(LAMMPS* lmp, const SubStyle& style, const RealSpace& real_space) {
    const Quiet quiet(lmp);
    StyleLaws found(style);
    for (const Law& whole : whole_laws(lmp, style)) {
        if (!has_coulomb_terms_of(real_space, style, whole)) return std::nullopt;
        const size_t start = found.samples.size();
        for (int sample = 0; sample < kSamples; sample++) {
            found.samples.push_back(whole.cutoff > 0 ? try_single(whole, distance_of_sample(whole, sample)) : Radial{});
        }
        const double likely = found.laws.empty() ? 0 : found.laws.back().cutoff;
        if (const std::optional<Law> law = trimmed(whole, &found.samples[start], likely)) found.laws.push_back(*law);
    }
    return found;
}

bool StyleLaws::is_current(LAMMPS* lmp, const RealSpace& real_space) const {
    const Quiet quiet(lmp);
    const Radial* known = samples.data();
    for (const Law& whole : whole_laws(lmp, style)) {
        if (!has_coulomb_terms_of(real_space, style, whole)) return false;
        for (int sample = 1; sample < kSamples && whole.cutoff > 0; sample += kQuickStride) {
            if (std::isnan(known[sample].energy)) continue;
            const Radial now = try_single(whole, distance_of_sample(whole, sample));
            if (!are_same(&now, known + sample, 1)) return false;
        }
        known += kSamples;
    }
    return true;
}

bool StyleLaws::operator==(const StyleLaws& other) const {
    const auto has_same_range = [](const Law& a, const Law& b) {
        return a.types == b.types && a.core == b.core && a.cutoff == b.cutoff;
    };
    return style.pair == other.style.pair && style.name == other.style.name &&
           std::equal(laws.begin(), laws.end(), other.laws.begin(), other.laws.end(), has_same_range) &&
           samples.size() == other.samples.size() && are_same(samples.data(), other.samples.data(), samples.size());
}

}  // namespace pme_lammps
