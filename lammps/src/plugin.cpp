// Registers the styles. LAMMPS does not install the header for this, so the record is declared here, after "Writing
// plugins" in its manual.

#include <mpi.h>

#include <array>
#include <string>

#include "error.h"
#include "force.h"
#include "hooks.h"
#include "kspace_pme.h"
#include "lammps.h"
#include "sub_styles.h"

namespace {

using namespace LAMMPS_NS;
using namespace pme_lammps;

struct Registration {
    const char *lammps_version, *kind, *name, *description, *author;
    void* create;
    void* library;
};

constexpr std::array<const char*, 5> kSolvers{"pme", "ewald/pme", "pppm/pme", "pppm/cg/pme", "pppm/tip4p/pme"};

template <size_t index>
KSpace* create_solver(LAMMPS* lmp) {
    return new KSpacePme(lmp, index == 0 ? "" : without_suffix(kSolvers[index]));
}

template <class Base, class Hook>
Base* create_hook(LAMMPS* lmp, int count, char** words) {
    return new Hook(lmp, count, words);
}

// Inputs may name these, which are LAMMPS's own styles. The solver takes over the pairs of any style where it can.
constexpr std::array<const char*, 3> kPairStyles{"lj/cut/coul/long/pme", "lj/charmm/coul/long/pme",
                                                 "lj/charmmfsw/coul/long/pme"};

// LAMMPS appends the suffix to the name of a style that it has found by it, and then writes that name to files. So this
// stands in until it gets its settings, and then has the plain style made in its place.
class StandIn : public Pair {
public:
    StandIn(LAMMPS* lmp, std::string style) : Pair(lmp), style(std::move(style)) {}
    void settings(int count, char** words) override { successor()->settings(count, words); }
    void read_restart(FILE* file) override { successor()->read_restart(file); }
    void coeff(int /*count*/, char** /*words*/) override {}
    void compute(int /*energy_flag*/, int /*virial_flag*/) override {}

private:
    // It deletes this object.
    Pair* successor() {
        Force* owner = force;
        owner->create_pair(std::string(style), 0);
        return owner->pair;
    }

    std::string style;
};

template <size_t index>
Pair* create_pair(LAMMPS* lmp) {
    const std::string style = without_suffix(kPairStyles[index]);
    const bool is_sub_style = lmp->force->pair != nullptr;
    int suffix = 0;
    if (lmp->suffix_enable == 0 || is_sub_style) return lmp->force->new_pair(style, 0, suffix);
    // The commands clear and suffix do not load the plugin again.
    ComputePme::install(lmp);
    return new StandIn(lmp, style);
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
    add("kspace", kSolvers[0], create_solver<0>);
    add("kspace", kSolvers[1], create_solver<1>);
    add("kspace", kSolvers[2], create_solver<2>);
    add("kspace", kSolvers[3], create_solver<3>);
    add("kspace", kSolvers[4], create_solver<4>);
    add("pair", kPairStyles[0], create_pair<0>);
    add("pair", kPairStyles[1], create_pair<1>);
    add("pair", kPairStyles[2], create_pair<2>);
    add("fix", kHookStyle, create_hook<Fix, FixPme>);
    add("compute", kHookStyle, create_hook<Compute, ComputePme>);
    for (const char* suffix : {lmp->suffix, lmp->suffix2}) {
        if (suffix != nullptr && suffix == std::string("pme")) ComputePme::install(lmp);
    }
}
