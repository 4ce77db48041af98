// Changes to LAMMPS's state that last until the end of a scope.
#pragma once

#include <array>
#include <cstdio>
#include <utility>
#include <vector>

#include "atom.h"
#include "lammps.h"
#include "universe.h"
#include "update.h"

namespace pme_lammps {

template <class Value>
class Scoped {
public:
    Scoped(Value& place, Value value) : place(&place), saved(std::exchange(place, value)) {}
    Scoped(Scoped&& other) noexcept : place(std::exchange(other.place, nullptr)), saved(other.saved) {}
    ~Scoped() {
        if (place != nullptr) *place = saved;
    }

private:
    Value* place;
    Value saved;
};

// Vectors to put in place of the forces or positions of the local and ghost atoms. They start as zeros.
struct AtomVectors {
    // Some styles take the address of the first atom's force, so there is always one.
    explicit AtomVectors(const LAMMPS_NS::Atom& atom) : values(atom.nlocal + atom.nghost + 1) {
        rows.reserve(values.size());
        for (std::array<double, 3>& value : values) rows.push_back(value.data());
    }

    std::vector<std::array<double, 3>> values;
    std::vector<double*> rows;
};

// For calls whose messages the user should not see, and whose errors are caught. An error also clears `whichflag`.
class Quiet {
public:
    explicit Quiet(LAMMPS_NS::LAMMPS* lmp)
        : screen(lmp->screen, nullptr),
          log(lmp->logfile, nullptr),
          shared_screen(lmp->universe->uscreen, nullptr),
          kind_of_run(lmp->update->whichflag, lmp->update->whichflag) {}

private:
    Scoped<FILE*> screen, log, shared_screen;
    Scoped<int> kind_of_run;
};

}  // namespace pme_lammps
