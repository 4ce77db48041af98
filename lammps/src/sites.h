// Where the charges are. In TIP4P water, that of an oxygen is at O + α (H₁ + H₂ − 2 O) / 2. Being linear in the three
// atoms, that site has the right virial, and its results go to them with the same weights.
#pragma once

#include <array>
#include <vector>

#include "pointers.h"

namespace pme_lammps {

using Vector = std::array<double, 3>;

// Where LAMMPS's xx, yy, zz, xy, xz and yz are among the nine entries of a tensor.
constexpr std::array<int, 6> kTensorEntries{0, 4, 8, 1, 2, 5};

inline Vector difference(const double* a, const double* b) { return {a[0] - b[0], a[1] - b[1], a[2] - b[2]}; }
inline double square(const Vector& a) { return a[0] * a[0] + a[1] * a[1] + a[2] * a[2]; }

struct Site {
    Site(int atom, const double* at) : atom(atom), position{at[0], at[1], at[2]} {}

    // Calls add(atom, weight) for the local or ghost atoms that share the results of the site.
    template <class Add>
    void share_out(Add add) const {
        add(atom, 1 - alpha);
        if (alpha == 0) return;
        for (const int hydrogen : hydrogens) add(hydrogen, 0.5 * alpha);
    }

    int atom;
    Vector position;
    double alpha = 0;
    std::array<int, 2> hydrogens{};
};

class Sites : protected LAMMPS_NS::Pointers {
public:
    explicit Sites(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp) {}

    // Reads the geometry of the water from the pair style, if that is one for TIP4P.
    void init();
    // Whether the charges of this type of atom are off their atoms.
    bool is_displaced(int type) const { return type == oxygen_type; }
    bool has_water() const { return oxygen_type != 0; }
    // The distance of such a charge from its oxygen.
    double offset() const { return distance; }

    // The site of a local or ghost atom.
    Site of(int index) const;
    // Returns x, y, z of each local site. It needs the ghost atoms.
    const double* locate();

    // Like Site::share_out, for a local site that was located.
    template <class Add>
    void share_out(int site, Add add) const {
        has_water() ? located[site].share_out(add) : add(site, 1.0);
    }

private:
    int find_hydrogen(int oxygen, int offset) const;

    // There is no type 0, so that stands for no water.
    int oxygen_type = 0, hydrogen_type = 0;
    double alpha = 0, distance = 0;
    std::vector<Site> located;
    std::vector<double> positions;
};

}  // namespace pme_lammps
