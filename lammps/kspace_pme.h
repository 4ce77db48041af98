// kspace_style pme TOL [threads N]: the whole Coulomb sum, beside a pair style that has none.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "kspace.h"
#include "pme.h"

namespace LAMMPS_NS {

class KSpacePme : public KSpace {
 public:
  explicit KSpacePme(LAMMPS *lmp) : KSpace(lmp) { scale = 1.0; }
  void settings(int count, char **words) override;
  void init() override;
  // Called whenever the box changes, which the solver notices by itself.
  void setup() override {}
  void compute(int eflag, int vflag) override;

 private:
  template <class Visit> void for_each_scaled_pair(Visit visit) const;
  uint64_t topology() const;
  void plan(const double *cell);
  void check(pme_status status) const;
  const double *positions() const;

  double tolerance = 0.0;
  int threads = 1;
  std::unique_ptr<pme_mpi_solver, decltype(&pme_mpi_solver_free)> solver{nullptr, pme_mpi_solver_free};
  // What the solver was built for, and cannot follow.
  uint64_t planned_topology = 0;
  double planned_scale = 0.0;
  std::vector<int64_t> ids;
  std::vector<double> potentials;
};

}  // namespace LAMMPS_NS
