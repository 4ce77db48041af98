#include "pair_lists.h"

#include <cstdlib>

#include "lammps.h"
#include "neigh_list.h"
#include "neighbor.h"

namespace LAMMPS_NS {

// LAMMPS does not install this header.
class NeighRequest {
public:
    void apply_flags(int flags);
};

}  // namespace LAMMPS_NS

namespace pme_lammps {

using namespace LAMMPS_NS;

void make_list_occasional(LAMMPS* lmp, const SubStyle& style) {
    if (NeighRequest* request = lmp->neighbor->find_request(style.pair))
        request->apply_flags(NeighConst::REQ_OCCASIONAL);
}

bool has_occasional_list(const SubStyle& style) {
    return style.pair->list != nullptr && style.pair->list->occasional != 0;
}

// A closed list has its count of atoms negated. That keeps it with the list, which may outlast a run and a k-space
// style.
void open_list(LAMMPS* lmp, const SubStyle& style) {
    if (!has_occasional_list(style)) return;
    style.pair->list->inum = std::abs(style.pair->list->inum);
    lmp->neighbor->build_one(style.pair->list);
}

void close_list(const SubStyle& style) { style.pair->list->inum = -std::abs(style.pair->list->inum); }

}  // namespace pme_lammps
