// Lets the pair styles that may be taken over do without neighbours. Their lists become occasional ones, which LAMMPS
// builds only on demand. The styles themselves stay as the input has set them.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "pointers.h"
#include "scoped.h"
#include "sub_styles.h"

namespace pme_lammps {

// Between the initialisation of the pair style and that of the lists. It does nothing if the style has made no new
// request.
void make_list_occasional(LAMMPS_NS::LAMMPS* lmp, const SubStyle& style);
bool has_occasional_list(const SubStyle& style);

class PairLists : protected LAMMPS_NS::Pointers {
public:
    explicit PairLists(LAMMPS_NS::LAMMPS* lmp) : Pointers(lmp) {}

    // Gives the `open` styles all their neighbours, and the `closed` ones none, so that those compute nothing. An
    // occasional list is built at most once between two exchanges of atoms.
    void set(const std::vector<SubStyle>& open, const std::vector<SubStyle>& closed);

private:
    void build(const std::vector<SubStyle>& styles);

    // The positions with which the atoms were last binned, and LAMMPS's step and count of that. Lists that are built
    // from them are the same as if they had been built at once.
    std::optional<AtomVectors> binned;
    std::array<LAMMPS_NS::bigint, 2> binning{};
};

}  // namespace pme_lammps
