// Registers the styles. LAMMPS does not install the header for this, so the record is declared here, after "Writing
// plugins" in its manual.

#include <mpi.h>

#include <array>
#include <string>

#include "error.h"
#include "fix_pme.h"
#include "force.h"
#include "kspace_pme.h"
#include "lammps.h"

namespace {

using namespace LAMMPS_NS;
using namespace pme_lammps;

struct Registration {
    const char *lammps_version, *kind, *name, *description, *author;
    void* create;
    void* library;
};

template <Accuracy meaning>
KSpace* create_solver(LAMMPS* lmp) {
    return new KSpacePme(lmp, meaning);
}

Fix* create_fix(LAMMPS* lmp, int count, char** words) { return new FixPme(lmp, count, words); }

constexpr std::array<const char*, 3> kPairStyles{"lj/cut/coul/long/pme", "lj/charmm/coul/long/pme",
                                                 "lj/charmmfsw/coul/long/pme"};

// A suffix style is LAMMPS's own, which holds the coefficients. The solver takes its pairs over where it can.
template <size_t index>
Pair* create_pair(LAMMPS* lmp) {
    int suffix = 0;
    return lmp->force->new_pair(without_suffix(kPairStyles[index]), 0, suffix);
}

// The two families of MPI have different binary interfaces, so the first call into the wrong one would crash.
void check_mpi(LAMMPS* lmp) {
    // The other family may write a longer text than this one's limit.
    std::string version(1 << 16, '\0');
    int length = 0;
    MPI_Get_library_version(version.data(), &length);
#ifdef OPEN_MPI
    const bool built_for_open_mpi = true;
#else
    const bool built_for_open_mpi = false;
#endif
    const auto names = [&](const char* text) { return version.find(text) != std::string::npos; };
    if (names("STUBS") || names("Open MPI") != built_for_open_mpi) {
        lmp->error->all(FLERR, "The pme plugin was built for another MPI than LAMMPS's. Build it with LAMMPS's MPICC");
    }
}

}  // namespace

extern "C" void lammpsplugin_init(void* instance, void* library, void* registrar) {
    auto* lmp = static_cast<LAMMPS*>(instance);
    check_mpi(lmp);
    const auto add = [&](const char* kind, const char* name, auto* create) {
        Registration registration{lmp->version, kind, name, name, "the pme project", reinterpret_cast<void*>(create),
                                  library};
        reinterpret_cast<void (*)(Registration*, void*)>(registrar)(&registration, lmp);
    };
    add("kspace", "pme", create_solver<Accuracy::kTolerance>);
    for (const char* name : {"ewald/pme", "pppm/pme", "pppm/tip4p/pme"}) {
        add("kspace", name, create_solver<Accuracy::kLammps>);
    }
    add("pair", kPairStyles[0], create_pair<0>);
    add("pair", kPairStyles[1], create_pair<1>);
    add("pair", kPairStyles[2], create_pair<2>);
    add("fix", FixPme::kStyle, create_fix);
}
