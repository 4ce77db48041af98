// A fault on one rank gives every rank the status that one machine would return.
#undef NDEBUG
#include <assert.h>
#include <math.h>
#include <mpi.h>
#include <pme.h>

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    const int64_t id = rank;
    const double x[] = {rank, 0, 0}, cell[] = {9, 0, 0, 0, 9, 0, 0, 0, 9}, one = 1, huge = 1e30, nan = NAN;
    double energy;
    pme_system *system;
    pme_options *options;
    pme_mpi_solver *solver, *other;
    assert(pme_system_new(&system, 1, x, &one, cell, (bool[]){true, true, true}) == PME_OK);
    assert(pme_options_new(&options) == PME_OK);
    assert(pme_mpi_solver_new(&solver, MPI_Comm_c2f(MPI_COMM_WORLD), &id, system, options) == PME_OK);

#define STEP(charge) pme_mpi_compute(solver, 1, &id, x, rank == 1 ? charge : &one, cell, 0, NULL, NULL, NULL, &energy, NULL)
    assert(STEP(&nan) == PME_INVALID_INPUT);
    assert(STEP(&huge) == PME_LIMIT_EXCEEDED);
    assert(STEP(NULL) == PME_NULL_POINTER);
    assert(pme_mpi_freeze_plan(solver, true) == PME_OK && STEP(&one) == PME_OK);
    assert(pme_mpi_plan_number(solver, "frozen", &energy) == PME_OK && energy == 1);
    other = solver;
    assert(pme_mpi_solver_new(&other, MPI_Comm_c2f(MPI_COMM_NULL), &id, system, options) == PME_INVALID_INPUT && !other);
    assert(pme_mpi_solver_replace_system(solver, &id, rank == 1 ? NULL : system) == PME_NULL_POINTER && STEP(&one) == PME_OK);
    assert(pme_options_set_text(options, "method", "direct") == PME_OK);
    assert(pme_mpi_solver_new(&other, MPI_Comm_c2f(MPI_COMM_WORLD), &id, system, options) == PME_UNSUPPORTED && !other);

    pme_mpi_solver_free(solver);
    pme_options_free(options);
    pme_system_free(system);
    return MPI_Finalize();
}
