// Where the charges are. In TIP4P water, that of an oxygen is at O + α (H₁ + H₂ − 2 O) / 2. Being linear in the three
// atoms, that site has the right virial, and its results go to them with the same weights.
#pragma once

#include <array>
#include <vector>

#include "pointers.h"

namespace pme_lammps {

class Sites : protected LAMMPS_NS::Pointers {
public:
    explicit Sites(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp) {}

    // Reads the geometry of the water from the pair style, if that is one for TIP4P.
    void init();
    // Returns x, y, z of each local site. It needs the ghost atoms.
    const double* locate();

    // Calls add(atom, weight) for the local or ghost atoms that share the results of a site.
    template <class Add>
    void share_out(int site, Add add) const {
        if (hydrogens.empty() || hydrogens[site][0] < 0) return add(site, 1.0);
        add(site, 1 - alpha);
        for (const int hydrogen : hydrogens[site]) add(hydrogen, 0.5 * alpha);
    }

private:
    int find_hydrogen(int oxygen, int offset) const;

    // There is no type 0, so that stands for no water.
    int oxygen_type = 0, hydrogen_type = 0;
    double alpha = 0;
    std::vector<double> positions;
    std::vector<std::array<int, 2>> hydrogens;
};

}  // namespace pme_lammps
