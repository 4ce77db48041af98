#include "kspace_pme.h"

#include <string>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "neighbor.h"
#include "pair.h"

namespace LAMMPS_NS {

void KSpacePme::settings(int count, char **words) {
  if (count != 1 && (count != 3 || std::string(words[1]) != "threads"))
    error->all(FLERR, "The command is: kspace_style pme TOL [threads N]");
  tolerance = utils::numeric(FLERR, words[0], false, lmp);
  if (count == 3) threads = utils::inumeric(FLERR, words[2], false, lmp);
}

void KSpacePme::init() {
  const auto require = [&](bool holds, const std::string &what) {
    if (!holds) error->all(FLERR, "kspace_style pme needs " + what);
  };
  int rank_of_value = 0;
  Pair *pair = force->pair;
  require(atom->q_flag, "atoms with charges");
  require(atom->tag_enable, "atom IDs");
  require(atom->molecular != Atom::TEMPLATE, "another atom style than template");
  require(domain->dimension == 3, "three dimensions");
  require(domain->xperiodic + domain->yperiodic + domain->zperiodic >= 2, "at least two periodic axes");
  require(!slabflag, "no kspace_modify slab: boundary p p f alone gives the exact sum");
  require(!pair || !(pair->ewaldflag || pair->pppmflag || pair->msmflag || pair->tip4pflag ||
                     pair->extract("cut_coul", rank_of_value) || force->pair_match("coul", 0, 1)),
          "a pair style without Coulomb terms, such as lj/cut, since it computes the near pairs too");
  solver.reset();
}

void KSpacePme::compute(int eflag, int vflag) {
  ev_init(eflag, vflag);
  if (vflag_atom) error->all(FLERR, "kspace_style pme has no per-atom virial");
  const int atoms = atom->nlocal;
  const double *h = domain->h;
  const double cell[9] = {h[0], 0.0, 0.0, h[5], h[1], 0.0, h[4], h[3], h[2]};
  ids.assign(atom->tag, atom->tag + atoms);
  // Atoms and bonds come and go only in steps that build the neighbour lists.
  if (!solver || scale != planned_scale || (neighbor->ago == 0 && topology() != planned_topology)) plan(cell);

  potentials.resize(eflag_atom ? atoms : 0);
  double tensor[9];
  check(pme_mpi_compute(solver.get(), atoms, ids.data(), positions(), atom->q, cell, PME_ADD_FORCES,
                        atoms ? atom->f[0] : nullptr, potentials.empty() ? nullptr : potentials.data(), nullptr,
                        eflag_global ? &energy : nullptr, vflag_global ? tensor : nullptr));
  // LAMMPS's order is xx, yy, zz, xy, xz, yz.
  const int entries[6] = {0, 4, 8, 1, 2, 5};
  for (int k = 0; vflag_global && k < 6; k++) virial[k] = tensor[entries[k]];
  for (size_t i = 0; i < potentials.size(); i++) eatom[i] = 0.5 * atom->q[i] * potentials[i];
}

// The 1-2, 1-3 and 1-4 neighbours of this rank's atoms, with the factors of special_bonds.
template <class Visit> void KSpacePme::for_each_scaled_pair(Visit visit) const {
  if (atom->molecular == Atom::ATOMIC) return;
  for (int i = 0; i < atom->nlocal; i++)
    for (int kind = 0, entry = 0; kind < 3; kind++)
      for (; entry < atom->nspecial[i][kind]; entry++)
        if (force->special_coul[kind + 1] != 1.0) visit(atom->tag[i], atom->special[i][entry], kind);
}

// A checksum of the atoms and scaled pairs, whichever ranks have them.
uint64_t KSpacePme::topology() const {
  uint64_t sum = 0;
  const auto add = [&](uint64_t i, uint64_t j, uint64_t kind) {
    const uint64_t golden = 0x9e3779b97f4a7c15, product = ((i * golden + j) * golden + kind) * golden;
    sum += (product ^ product >> 32) * golden;
  };
  for (int i = 0; i < atom->nlocal; i++) add(atom->tag[i], 0, 3);
  for_each_scaled_pair(add);
  MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_UINT64_T, MPI_SUM, world);
  return sum;
}

void KSpacePme::plan(const double *cell) {
  std::vector<int64_t> pairs;
  std::vector<double> scales;
  for_each_scaled_pair([&](int64_t i, int64_t j, int kind) {
    pairs.insert(pairs.end(), {i, j});
    scales.push_back(force->special_coul[kind + 1]);
  });
  const bool periodic[3] = {domain->xperiodic != 0, domain->yperiodic != 0, domain->zperiodic != 0};
  pme_system *system = nullptr;
  pme_options *options = nullptr;
  pme_mpi_solver *planned = nullptr;
  // Only the last call can fail on one rank alone, and it tells the others.
  pme_status status = pme_system_new(&system, ids.size(), positions(), atom->q, cell, periodic);
  if (!status) status = pme_system_set_pairs(system, scales.size(), pairs.data(), scales.data());
  if (!status) status = pme_options_new(&options);
  if (!status) status = pme_options_set_number(options, "tolerance", tolerance);
  if (!status) status = pme_options_set_number(options, "threads", threads);
  // In reduced units, this gives LAMMPS's own Coulomb constant for any unit system and dielectric.
  if (!status) status = pme_options_set_number(options, "permittivity", 1.0 / (scale * force->qqrd2e));
  if (!status) status = pme_mpi_solver_new(&planned, MPI_Comm_c2f(world), ids.data(), system, options);
  pme_options_free(options);
  pme_system_free(system);
  check(status);

  double cutoff = 0.0, measured = 0.0;
  check(pme_mpi_plan_number(planned, "cutoff", &cutoff));
  check(pme_mpi_plan_number(planned, "measured_force_error", &measured));
  if (!solver && comm->me == 0)
    utils::logmesg(lmp, "pme: cutoff {:.4}, measured relative force error {:.2}\n", cutoff, measured);
  solver.reset(planned);
  planned_topology = topology();
  planned_scale = scale;
}

void KSpacePme::check(pme_status status) const {
  if (status != PME_OK) error->all(FLERR, std::string("pme: ") + pme_last_error());
}

const double *KSpacePme::positions() const { return atom->nlocal ? atom->x[0] : nullptr; }

}  // namespace LAMMPS_NS
