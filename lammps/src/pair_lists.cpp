#include "pair_lists.h"

#include <algorithm>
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
    NeighRequest* request = lmp->neighbor->find_request(style.pair);
    if (request != nullptr) request->apply_flags(NeighConst::REQ_OCCASIONAL);
}

bool has_occasional_list(const SubStyle& style) {
    return style.pair->list != nullptr && style.pair->list->occasional != 0;
}

// A closed list has its count of atoms negated. That keeps it with the list, which may outlast a run and a k-space
// style.
void PairLists::set(const std::vector<SubStyle>& open, const std::vector<SubStyle>& closed) {
    const std::array<bigint, 2> last{neighbor->lastcall, neighbor->ncalls};
    const size_t atoms = atom->nlocal + atom->nghost;
    if (neighbor->ago == 0 || binning != last || (binned && binned->rows.size() != atoms + 1)) binned.reset();
    {
        const Scoped<double**> positions(atom->x, binned ? binned->rows.data() : atom->x);
        build(open);
    }
    for (const SubStyle& style : closed) {
        NeighList* list = style.pair->list = neighbor->find_list(style.pair);
        list->inum = -std::abs(list->inum);
    }
    if (neighbor->ago != 0 || closed.empty()) return;
    binned.emplace(*atom);
    binning = last;
    for (size_t i = 0; i < atoms; i++) std::copy_n(atom->x[i], 3, binned->rows[i]);
}

void PairLists::build(const std::vector<SubStyle>& styles) {
    // LAMMPS would search for all neighbours anew for each occasional list, so the first such search serves the others.
    NeighList* shared = nullptr;
    for (const SubStyle& style : styles) {
        if (!has_occasional_list(style)) continue;
        NeighList*& list = style.pair->list = neighbor->find_list(style.pair);
        // A list that skips types is filtered from a parent, which is put back after the build.
        const Scoped<NeighList*> parent(list->listskip, list->listskip);
        NeighList*& of_all_types = list->listskip != nullptr ? list->listskip : list;
        if (of_all_types->occasional != 0 && of_all_types->copy == 0 && of_all_types->ijskip == nullptr) {
            if (shared == nullptr) shared = of_all_types;
            if (shared->pair_method == of_all_types->pair_method) of_all_types = shared;
        }
        list->inum = std::abs(list->inum);
        neighbor->build_one(list);
    }
}

}  // namespace pme_lammps
