// The parts of the C interface that the example leaves out, and its errors.
#undef NDEBUG
#include <assert.h>
#include <math.h>
#include <pme.h>
#include <stdlib.h>
#include <string.h>

#define OK(call) assert((call) == PME_OK)
#define NEAR(a, b) assert(fabs((a) - (b)) < 2e-6)
#define FAILS(call, status, words) assert((call) == (status) && strstr(pme_last_error(), words))

static void line(void *offset, size_t count, const double *r, double *energies, double *forces) {
    for (size_t k = 0; k < count; k++) energies[k] = *(double *)offset + r[k] - 3, forces[k] = -1;
}

int main(void) {
    // In open space, with the first pair halved: E = 0.5 * -1/1 + 2/2 - 2/1.
    double x[] = {0, 0, 0, 1, 0, 0, 2, 0, 0}, q[] = {1, -1, 2}, cell[9] = {0}, half = 0.5;
    float x_float[] = {0, 0, 0, 1, 0, 0, 2, 0, 0}, q_float[] = {1, -1, 2}, cell_float[9] = {0};
    const bool open[] = {false, false, false};
    pme_system *system;
    pme_options *options;
    pme_solver *solver;
    OK(pme_system_new_float(&system, 3, x_float, q_float, cell_float, open));
    OK(pme_system_set_pairs(system, 1, (int64_t[]){0, 1}, &half));
    OK(pme_options_new(&options));
    OK(pme_options_set_number(options, "tolerance", 1e-8));
    OK(pme_options_set_number(options, "threads", 2));
    OK(pme_options_set_text(options, "method", "prolate"));
    OK(pme_solver_new(&solver, system, options));

    double forces[9] = {1}, potentials[3], fields[9], energy, virial[9], value;
    OK(pme_compute(solver, 3, x, q, cell, PME_ADD_FORCES, forces, potentials, fields, &energy, virial));
    NEAR(energy, -1.5); NEAR(forces[0], 1.0); NEAR(forces[3], 1.5); NEAR(potentials[0], 0.5); NEAR(fields[6], -0.75);
    NEAR(virial[0], energy);
    float forces_float[9] = {0, 0, 0, 1}, potentials_float[3];
    OK(pme_compute_float(solver, 3, x_float, q_float, cell_float, PME_ADD_FORCES, forces_float, potentials_float, NULL, &energy, NULL));
    NEAR(forces_float[3], 2.5); NEAR(potentials_float[0], 0.5);
    OK(pme_compute_float(solver, 3, x_float, q_float, cell_float, 0, forces_float, NULL, NULL, &energy, NULL));
    NEAR(forces_float[3], 1.5);

    char text[32];
    size_t mesh[3];
    OK(pme_energy_term(solver, "self", &value)); assert(value < 0);
    OK(pme_plan_number(solver, "measured_force_error", &value)); assert(value < 1e-8);
    OK(pme_plan_text(solver, "method", text, sizeof text)); assert(!strcmp(text, "prolate"));
    OK(pme_plan_mesh(solver, mesh)); assert(mesh[0] > 0);
    OK(pme_discard_neighbours(solver));
    OK(pme_probe(system, options, 1, (double[]){4, 0, 0}, &value, NULL)); NEAR(value, 1 / 4. - 1 / 3. + 1);
    const pme_system *batch[2] = {system, system};
    double energies[2], all_forces[18];
    OK(pme_compute_batch(2, batch, options, energies, all_forces, NULL, NULL));
    NEAR(energies[1], -1.5); assert(all_forces[0] != 0 && all_forces[9] == all_forces[0]);
    batch[1] = NULL;
    FAILS(pme_compute_batch(2, batch, options, energies, NULL, NULL, NULL), PME_NULL_POINTER, "system 1");
    OK(pme_pair_function(system, options, 1, (double[]){0, 2, 0}, &value, fields)); NEAR(value, 0.5); NEAR(fields[1], -0.25);
    OK(pme_interaction_matrix(system, options, virial)); NEAR(virial[1], 0.5); NEAR(virial[5], 1.0);

    // Atom 0 has half of -0.5 and of 1. The last two atoms form one group.
    double by_atom[27];
    FAILS(pme_atom_virials(solver, 3, by_atom), PME_INVALID_INPUT, "PME_ATOM_VIRIALS");
    OK(pme_compute(solver, 3, x, q, cell, PME_ATOM_VIRIALS, NULL, NULL, NULL, NULL, NULL));
    OK(pme_atom_virials(solver, 3, by_atom)); NEAR(by_atom[0], 0.25); NEAR(by_atom[9], -1.25); NEAR(by_atom[4], 0);
    FAILS(pme_atom_virials(solver, 2, by_atom), PME_INVALID_INPUT, "3 are needed");
    OK(pme_group_energies(system, options, (int64_t[]){0, 1, 1}, 2, virial)); NEAR(virial[1], 0.5); NEAR(virial[3], -2);
    FAILS(pme_group_energies(system, options, (int64_t[]){0, -1, 1}, 2, virial), PME_INVALID_INPUT, "atom 1");

    pme_system *pair;
    OK(pme_system_new(&pair, 2, x, q, cell, open));
    OK(pme_solver_replace_system(solver, pair));
    OK(pme_compute(solver, 2, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL)); NEAR(energy, -1);
    OK(pme_solver_replace_system(solver, system));
    pme_system_free(pair);

    pme_solver *other;
    FAILS(pme_compute(NULL, 3, x, q, cell, 0, forces, NULL, NULL, NULL, NULL), PME_NULL_POINTER, "solver");
    FAILS(pme_compute(solver, 3, NULL, q, cell, 0, forces, NULL, NULL, NULL, NULL), PME_NULL_POINTER, "positions");
    FAILS(pme_compute(solver, 2, x, q, cell, 0, forces, NULL, NULL, NULL, NULL), PME_INVALID_INPUT, "3 are needed");
    FAILS(pme_compute(solver, 3, x, q, cell, 8, forces, NULL, NULL, NULL, NULL), PME_INVALID_INPUT, "flags");
    FAILS(pme_compute(solver, 3, x, (double[]){1, NAN, 2}, cell, 0, forces, NULL, NULL, NULL, NULL), PME_INVALID_INPUT, "atom 1");
    FAILS(pme_solver_new(&other, system, NULL), PME_NULL_POINTER, "options"); assert(!other);
    FAILS(pme_options_set_number(options, "tolerence", 1), PME_INVALID_INPUT, "tolerence");
    FAILS(pme_options_set_text(options, "units", NULL), PME_NULL_POINTER, "value");
    FAILS(pme_system_set_pairs(system, 1, (int64_t[]){0, -1}, &half), PME_INVALID_INPUT, "pair 0");
    FAILS(pme_planar_average(system, options, 2, 1, &half, &value), PME_UNSUPPORTED, "periodic");
    FAILS(pme_short_range(solver, 1, &half, &value, NULL), PME_INVALID_INPUT, "long_range_only");
    OK(pme_compute(solver, 3, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL)); NEAR(energy, -1.5);

    // At a distance of 2, a sigma of 1 gives 4 epsilon (1/4096 - 1/64). The other two pairs have no terms.
    const double well = 4 * (1 / 4096. - 1 / 64.), ones[] = {1, 1, 1, 1};
    pme_lennard_jones *terms;
    OK(pme_solver_new(&other, system, options));
    FAILS(pme_lennard_jones_new(&terms, 3, ones, ones, "harmonic", 5), PME_INVALID_INPUT, "geometric"); assert(!terms);
    OK(pme_lennard_jones_new(&terms, 3, ones, (double[]){1, 0, 4}, "geometric", 5));
    OK(pme_lennard_jones_set_pairs(terms, 1, (int64_t[]){0, 2}, (double[]){0.25}));
    FAILS(pme_lennard_jones_set_modifier(terms, "switch", 0), PME_INVALID_INPUT, "start");
    OK(pme_lennard_jones_set_modifier(terms, "charmm-switch", 4));
    OK(pme_solver_add_lennard_jones(other, terms));
    OK(pme_compute(other, 3, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL)); NEAR(energy, -1.5 + 0.5 * well);
    // The same terms once more, at positions of their own where the pair is 1 apart and pushes with 24 epsilon.
    double sites[] = {0, 0, 0, 9, 0, 0, 1, 0, 0}, on_sites[9];
    OK(pme_lennard_jones_set_name(terms, "sites"));
    OK(pme_solver_add_lennard_jones(other, terms));
    FAILS(pme_solver_set_term_positions(other, "others", 3, sites), PME_INVALID_INPUT, "others");
    OK(pme_solver_set_term_positions(other, "sites", 3, sites));
    OK(pme_compute(other, 3, x, q, cell, 0, on_sites, NULL, NULL, &energy, NULL)); NEAR(energy, -1.5 + 0.5 * well);
    OK(pme_term_forces(other, "sites", 3, on_sites)); NEAR(on_sites[6] / 12, 1);
    // A wrong number of atoms is refused before anything is read or allocated for it.
    for (unsigned flags = 0; flags <= PME_ATOM_VIRIALS; flags++) {
        const size_t many = (size_t)1 << 40;
        FAILS(pme_compute(other, many, x, q, cell, flags, on_sites, NULL, NULL, NULL, NULL), PME_INVALID_INPUT, "3");
        FAILS(pme_compute_float(other, many, x_float, q_float, cell_float, flags, NULL, NULL, NULL, &energy, NULL),
              PME_INVALID_INPUT, "3");
    }
    pme_lennard_jones_free(terms);
    pme_solver_free(other);
    OK(pme_solver_new(&other, system, options));
    OK(pme_lennard_jones_new_by_type(&terms, 3, (int64_t[]){0, 1, 1}, 2, ones, (double[]){0, 0, 0, 0}, 5));
    OK(pme_lennard_jones_set_exceptions(terms, 1, (int64_t[]){2, 0}, ones, (double[]){3}));
    OK(pme_solver_add_lennard_jones(other, terms));
    OK(pme_compute(other, 3, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL));
    OK(pme_energy_term(other, "van_der_waals", &value)); NEAR(value, 3 * well);
    OK(pme_lennard_jones_set_long_range(terms, "tail"));
    OK(pme_solver_add_lennard_jones(other, terms));
    FAILS(pme_compute(other, 3, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL), PME_UNSUPPORTED, "open axis");
    pme_lennard_jones_free(terms);
    pme_solver_free(other);

    // Each law has an energy of -1 at the distance of atoms 0 and 2, and their factors multiply to 6.
    pme_pair_laws *laws;
    OK(pme_solver_new(&other, system, options));
    OK(pme_pair_laws_new(&laws, 3, (int64_t[]){4, 0, 1}));
    OK(pme_pair_laws_set_factors(laws, 3, (double[]){2, 1, 3}));
    OK(pme_pair_laws_set_pairs(laws, 1, (int64_t[]){0, 2}, (double[]){0.5}));
    OK(pme_pair_laws_set_name(laws, "laws"));
    OK(pme_pair_laws_set_modifier(laws, "switch", 2.5));
    OK(pme_pair_laws_set_tail_correction(laws, false));
    FAILS(pme_pair_laws_set_formula(laws, 1, 4, 3, "morse", 2, ones), PME_INVALID_INPUT, "morse (D, a, r0)");
    FAILS(pme_pair_laws_set_function(laws, 1, 4, 3, NULL, malloc(1), free, false), PME_NULL_POINTER, "function");
    FAILS(pme_pair_laws_set_table(laws, -1, 4, 3, 4, ones, ones, NULL), PME_INVALID_INPUT, "before the first");
    for (int kind = 0; kind < 4; kind++) {
        if (kind == 0) OK(pme_pair_laws_set_formula(laws, 1, 4, 3, "morse", 3, (double[]){1, 1.5, 2}));
        if (kind == 1) OK(pme_pair_laws_set_table(laws, 4, 1, 3, 4, (double[]){0, 1, 2.5, 3}, (double[]){3, 0, -0.75, 0}, NULL));
        if (kind > 1) OK(pme_pair_laws_set_function(laws, 1, 4, 3, line, calloc(1, sizeof(double)), free, kind == 3));
        OK(pme_solver_add_pair_laws(other, laws));
        OK(pme_compute(other, 3, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL));
        OK(pme_energy_term(other, "van_der_waals", &value)); NEAR(value, -3);
    }
    pme_pair_laws_free(laws);
    pme_solver_free(other);

    // A frozen plan reports a step that it does not suit.
    OK(pme_options_set_number(options, "smooth", 1));
    OK(pme_solver_new(&other, system, options));
    OK(pme_freeze_plan(other, true));
    OK(pme_compute(other, 3, x, (double[]){1e-9, 0, 1}, cell, 0, forces, NULL, NULL, NULL, NULL));
    OK(pme_plan_number(other, "smooth", &value)); assert(value == 1);
    OK(pme_plan_number(other, "revision", &value)); assert(value == 0);
    OK(pme_plan_number(other, "keeps_tolerance", &value)); assert(value == 0);
    pme_solver_free(other);
    OK(pme_options_set_number(options, "smooth", 0));

    // Atoms 0 and 2 are 2 apart, so their charges are the difference in chi over 2 eta - 1.
    pme_free_charges *free_charges;
    double found[3] = {0};
    size_t iterations;
    OK(pme_solver_new(&other, system, options));
    OK(pme_free_charges_new(&free_charges, 2, (int64_t[]){0, 2}));
    FAILS(pme_equilibrate(other, free_charges, 3, x, found, cell, 0, NULL, NULL, NULL, NULL, NULL), PME_INVALID_INPUT, "hardness");
    FAILS(pme_equilibrium(other, &iterations, NULL, 0, NULL, NULL), PME_INVALID_INPUT, "has not equilibrated");
    OK(pme_free_charges_set_terms(free_charges, (double[]){1, 3}, (double[]){3, 3}));
    OK(pme_equilibrate(other, free_charges, 3, x, found, cell, 0, forces, NULL, NULL, &energy, NULL));
    OK(pme_equilibrium(other, &iterations, NULL, 1, NULL, &value));
    NEAR(found[0], 0.4); NEAR(energy, -0.4); NEAR(forces[0], 0.04); NEAR(value, 2.0); assert(iterations > 0);
    pme_free_charges_free(free_charges);
    pme_solver_free(other);

    // The two parts of a split sum to the whole.
    OK(pme_options_set_number(options, "long_range_only", 3));
    OK(pme_solver_new(&other, system, options));
    OK(pme_compute(other, 3, x, q, cell, 0, NULL, NULL, NULL, &energy, NULL));
    OK(pme_short_range(other, 2, (double[]){1, 2}, potentials, NULL));
    NEAR(energy - 2.5 * potentials[0] + 2 * potentials[1], -1.5);

    pme_solver_free(other);
    pme_solver_free(solver);
    pme_solver_free(NULL);
    pme_options_free(options);
    pme_system_free(system);
    return 0;
}
