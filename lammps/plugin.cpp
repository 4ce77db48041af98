// Registers the style with `plugin load`. LAMMPS does not install the header for this, so the record is declared here,
// after "Writing plugins" in its manual.

#include "kspace_pme.h"
#include "lammps.h"

namespace {

using namespace LAMMPS_NS;

struct Registration {
  const char *lammps_version, *kind, *name, *description, *author;
  KSpace *(*create)(LAMMPS *);
  void *library;
};

}  // namespace

extern "C" void lammpsplugin_init(void *lmp, void *library, void *registrar) {
  Registration registration = {static_cast<LAMMPS *>(lmp)->version,
                               "kspace",
                               "pme",
                               "Particle-mesh Ewald to a promised tolerance",
                               "The pme project",
                               [](LAMMPS *lmp) -> KSpace * { return new KSpacePme(lmp); },
                               library};
  reinterpret_cast<void (*)(Registration *, void *)>(registrar)(&registration, lmp);
}
