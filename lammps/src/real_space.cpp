#include "real_space.h"

namespace pme_lammps {

namespace {

// Below this αr the force of erf(αr)/r cancels, and two terms of its series are exact to 1e-8.
constexpr double kSeriesRange = 1e-2;

}  // namespace

void add_pair(const LAMMPS_NS::LAMMPS& lmp, const Site& first, const Site& second, Radial values, Tally& tally) {
    const Vector apart = difference(first.position.data(), second.position.data());
    const auto push = [&](const Site& site, double sign) {
        site.share_out([&](int atom, double weight) {
            for (int k = 0; k < 3; k++) tally.forces[atom][k] += sign * weight * values.force_over_r * apart[k];
        });
    };
    const bool has_both = lmp.force->newton_pair != 0 || second.atom < lmp.atom->nlocal;
    push(first, 1);
    if (has_both) push(second, -1);
    const double part = has_both ? 1 : 0.5;
    tally.energy += part * values.energy;
    for (int k = 0; k < 6; k++) {
        tally.virial[k] += part * values.force_over_r * apart[kTensorEntries[k] / 3] * apart[kTensorEntries[k] % 3];
    }
}

Radial RealSpace::at(double squared_distance, double scale) const {
    if (squared_distance >= cutoff * cutoff) return {};
    const double r = std::sqrt(squared_distance), x = alpha * r, peak = M_2_SQRTPI * alpha;
    // The smooth part, erf(αr)/r.
    Radial far{peak * (1 - x * x / 3), peak * alpha * alpha * (2.0 / 3 - 0.4 * x * x)};
    if (x > kSeriesRange) {
        far.energy = std::erf(x) / r;
        far.force_over_r = (far.energy - peak * std::exp(-x * x)) / squared_distance;
    }
    const Radial bare = scale == 0 ? Radial{} : Radial{scale / r, scale / (r * squared_distance)};
    return {coulomb_constant * (bare.energy - far.energy), coulomb_constant * (bare.force_over_r - far.force_over_r)};
}

void RealSpace::add(const LAMMPS_NS::LAMMPS& lmp, const Sites& sites, Neighbours pair, double factor,
                    Tally& tally) const {
    const LAMMPS_NS::Atom& atom = *lmp.atom;
    const double product = factor * atom.q[pair.first] * atom.q[pair.second], reach = cutoff + 2 * sites.offset();
    // The hydrogens of a more distant ghost may be missing.
    if (product == 0 || square(difference(atom.x[pair.first], atom.x[pair.second])) >= reach * reach) return;
    const Site first = sites.of(pair.first), second = sites.of(pair.second);
    const Radial unit =
        at(square(difference(first.position.data(), second.position.data())), lmp.force->special_coul[pair.kind]);
    add_pair(lmp, first, second, {product * unit.energy, product * unit.force_over_r}, tally);
}

}  // namespace pme_lammps
