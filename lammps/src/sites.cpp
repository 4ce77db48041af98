#include "sites.h"

#include <cmath>

#include "angle.h"
#include "atom.h"
#include "bond.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "pair.h"

namespace pme_lammps {

void Sites::init() {
    oxygen_type = 0;
    distance = 0;
    if (force->pair == nullptr || force->pair->tip4pflag == 0) return;
    const auto extract = [&](const char* name) {
        int dimensions = 0;
        void* value = force->pair->extract(name, dimensions);
        if (value == nullptr) error->all(FLERR, "pme needs {} of pair_style {}", name, force->pair_style);
        return value;
    };
    const auto type = [&](const char* name) { return *static_cast<int*>(extract(name)); };
    const int bond = type("typeB"), angle = type("typeA");
    if (force->bond == nullptr || force->bond->setflag == nullptr || bond < 1 || bond > atom->nbondtypes ||
        force->bond->setflag[bond] == 0 || force->angle == nullptr || force->angle->setflag == nullptr || angle < 1 ||
        angle > atom->nangletypes || force->angle->setflag[angle] == 0) {
        error->all(FLERR, "pme needs the coefficients of the bond and the angle of TIP4P water");
    }
    const double bisector =
        force->bond->equilibrium_distance(bond) * std::cos(0.5 * force->angle->equilibrium_angle(angle));
    distance = *static_cast<double*>(extract("qdist"));
    alpha = distance / bisector;
    oxygen_type = type("typeO");
    hydrogen_type = type("typeH");
}

Site Sites::of(int index) const {
    Site site(index, atom->x[index]);
    if (!is_displaced(atom->type[index])) return site;
    site.alpha = alpha;
    site.hydrogens = {find_hydrogen(index, 1), find_hydrogen(index, 2)};
    for (const int hydrogen : site.hydrogens) {
        for (int k = 0; k < 3; k++) site.position[k] += 0.5 * alpha * (atom->x[hydrogen][k] - atom->x[index][k]);
    }
    return site;
}

const double* Sites::locate() {
    if (!has_water()) return atom->nlocal > 0 ? atom->x[0] : nullptr;
    located.clear();
    positions.clear();
    for (int index = 0; index < atom->nlocal; index++) {
        const Vector& position = located.emplace_back(of(index)).position;
        positions.insert(positions.end(), position.begin(), position.end());
    }
    return positions.data();
}

int Sites::find_hydrogen(int oxygen, int offset) const {
    const int found = atom->map(atom->tag[oxygen] + offset);
    if (found < 0 || atom->type[found] != hydrogen_type) {
        error->one(FLERR, "pme needs the two hydrogens of TIP4P oxygen {} to have the next atom IDs",
                   atom->tag[oxygen]);
    }
    return domain->closest_image(oxygen, found);
}

}  // namespace pme_lammps
