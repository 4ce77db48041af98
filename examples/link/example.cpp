// One ion of caesium chloride moves off its site, in three steps.
#include <cstdio>
#include <pme.hpp>

int main() {
    double positions[] = {0, 0, 0, 0.5, 0.5, 0.5}, charges[] = {1, -1}, cell[] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
    pme::Solver solver(pme::System(2, positions, charges, cell), pme::Options().set("tolerance", 1e-10));

    double forces[6], energy;
    pme::Request<double> request;
    request.forces = forces;
    request.energy = &energy;
    for (int step = 0; step < 3; step++) {
        solver.compute(2, positions, charges, cell, request);
        std::printf("%.10f %.10f\n", energy, forces[0]);
        positions[0] += 0.01;
    }
}
