// One ion of caesium chloride moves off its site, in three steps.
#include <pme.h>
#include <stdio.h>
#include <stdlib.h>

static void check(pme_status status) {
    if (status != PME_OK) {
        fprintf(stderr, "pme: %s\n", pme_last_error());
        exit(EXIT_FAILURE);
    }
}

int main(void) {
    double positions[] = {0, 0, 0, 0.5, 0.5, 0.5}, charges[] = {1, -1}, cell[] = {1, 0, 0, 0, 1, 0, 0, 0, 1};
    const bool periodic[] = {true, true, true};
    pme_system *system;
    pme_options *options;
    pme_solver *solver;
    check(pme_system_new(&system, 2, positions, charges, cell, periodic));
    check(pme_options_new(&options));
    check(pme_options_set_number(options, "tolerance", 1e-10));
    check(pme_solver_new(&solver, system, options));
    pme_system_free(system);
    pme_options_free(options);

    double forces[6], energy;
    for (int step = 0; step < 3; step++) {
        check(pme_compute(solver, 2, positions, charges, cell, 0, forces, NULL, NULL, &energy, NULL));
        printf("%.10f %.10f\n", energy, forces[0]);
        positions[0] += 0.01;
    }
    pme_solver_free(solver);
    return 0;
}
