#include "exceptions.h"

#include <algorithm>
#include <cmath>

#include "SimTKOpenMMRealType.h"

using OpenMM::Vec3;

namespace pme_openmm {
namespace {

// A pair's energy U, and −U′/r.
struct Radial {
    double energy, force_over_r;
};

// OpenMM's boxes are lower triangular, so this finds any image that is within half of the least height.
Vec3 wrapped(Vec3 separation, const Box& box) {
    for (int axis = 2; axis >= 0; axis--)
        separation -= box[axis] * std::floor(separation[axis] / box[axis][axis] + 0.5);
    return separation;
}

// The image that the engine excludes. In a skewed box, it may be a neighbour of the wrapped one.
Vec3 nearest_image(const Vec3& separation, const Box& box) {
    const Vec3 start = wrapped(separation, box);
    Vec3 nearest = start;
    for (const double a : {-1, 0, 1}) {
        for (const double b : {-1, 0, 1}) {
            for (const double c : {-1, 0, 1}) {
                const Vec3 image = start + box[0] * a + box[1] * b + box[2] * c;
                if (image.dot(image) < nearest.dot(nearest)) nearest = image;
            }
        }
    }
    return nearest;
}

// The part of coulomb/r − c6/r⁶ that OpenMM has on its meshes.
Radial long_range(double coulomb, double c6, Alphas alphas, double squared) {
    if (squared == 0) return {M_2_SQRTPI * alphas.coulomb * coulomb - c6 * std::pow(alphas.dispersion, 6) / 6, 0};
    const double r = std::sqrt(squared), x = alphas.coulomb * r, y = alphas.dispersion * alphas.dispersion * squared;
    const double electric = coulomb * std::erf(x) / r,
                 gaussian = coulomb * M_2_SQRTPI * alphas.coulomb * std::exp(-x * x);
    const double bare = c6 / (squared * squared * squared), decay = std::exp(-y);
    const double attraction = bare * (1 - decay * (1 + y + y * y / 2));
    return {electric - attraction, (electric - gaussian - 6 * attraction + bare * decay * y * y * y) / squared};
}

}  // namespace

void Exceptions::update(const Parameters& parameters) {
    const auto& [charges, sigmas, epsilons] = parameters.exceptions();
    terms_.clear();
    for (size_t index = 0; index < charges.size(); index++) {
        if (charges[index] == 0 && epsilons[index] == 0) continue;
        const double cube = sigmas[index] * sigmas[index] * sigmas[index], c6 = 4 * epsilons[index] * cube * cube;
        terms_.push_back({static_cast<int>(parameters.pairs()[2 * index]),
                          static_cast<int>(parameters.pairs()[2 * index + 1]), ONE_4PI_EPS0 * charges[index],
                          c6 * cube * cube, c6});
    }
}

double Exceptions::add(const Parameters& parameters, const Vectors& positions, const Box& box, Vectors& forces) const {
    double energy = add_other_images(parameters, positions, box, forces);
    for (const auto& [first, second, coulomb, c12, c6] : terms_) {
        const Vec3 difference = positions[first] - positions[second];
        const Vec3 separation = are_periodic_ ? wrapped(difference, box) : difference;
        const double inverse = 1 / separation.dot(separation), sixth = inverse * inverse * inverse;
        const double electric = coulomb * std::sqrt(inverse), repulsion = c12 * sixth * sixth, attraction = c6 * sixth;
        const Vec3 force = separation * ((electric + 12 * repulsion - 6 * attraction) * inverse);
        forces[first] += force;
        forces[second] -= force;
        energy += electric + repulsion - attraction;
    }
    return energy;
}

// OpenMM takes an exception's long-range part out at the separation that the exception has, and the engine at the
// nearest image. They differ only for pairs that are more than half a box apart.
double Exceptions::add_other_images(const Parameters& parameters, const Vectors& positions, const Box& box,
                                    Vectors& forces) const {
    const double half = 0.5 * std::min({box[0][0], box[1][1], box[2][2]});
    const Columns& particles = parameters.particles();
    const auto root_c6 = [&](int64_t atom) {
        return 2 * std::sqrt(particles.epsilons[atom]) * std::pow(particles.sigmas[atom], 3);
    };
    double energy = 0;
    for (size_t index = 0; index < parameters.pairs().size(); index += 2) {
        const int64_t first = parameters.pairs()[index], second = parameters.pairs()[index + 1];
        Vec3 own = positions[first] - positions[second];
        if (are_periodic_ && own.dot(own) >= half * half) own = wrapped(own, box);
        if (own.dot(own) < half * half) continue;
        const double coulomb = ONE_4PI_EPS0 * particles.charges[first] * particles.charges[second];
        for (const auto& [separation, sign] : {std::pair(nearest_image(own, box), 1.0), std::pair(own, -1.0)}) {
            const Radial part =
                long_range(coulomb, root_c6(first) * root_c6(second), alphas_, separation.dot(separation));
            forces[first] += separation * (sign * part.force_over_r);
            forces[second] -= separation * (sign * part.force_over_r);
            energy += sign * part.energy;
        }
    }
    return energy;
}

}  // namespace pme_openmm
